package io.larder.store;

import io.larder.base.LarderException;
import io.larder.base.Sensitive;
import java.time.Duration;
import java.util.Locale;

/** Which store to open, and as whom. Empty keys mean the AWS SDK's chain of credentials. */
public record StoreConfig(
    String storage,
    String bucket,
    Sensitive accessKey,
    Sensitive secretKey,
    Sensitive sessionToken) {

  public StoreConfig {
    storage = storage.toLowerCase(Locale.ROOT);
  }

  public boolean isDirectory() {
    return storage.equals("file");
  }

  public ObjectStore open(int maxConnections, Duration stallTimeout) {
    return switch (storage) {
      case "file" -> new DirectoryStore(bucket);
      case "s3", "minio" ->
          new S3Store(
              S3Location.parse(storage, bucket, System.getenv()),
              this,
              maxConnections,
              stallTimeout);
      default ->
          throw LarderException.unsupported(
              "storage of type '" + storage + "' is not supported; s3, minio and file are");
    };
  }
}

package io.larder.objectstore;

import io.larder.base.LarderException;
import io.larder.base.Sensitive;
import io.larder.config.Access;
import io.larder.config.StoreOptions;
import io.larder.config.StoredAddress;
import io.larder.objectstore.file.DirectoryStore;
import io.larder.objectstore.s3.AwsSettings;
import io.larder.objectstore.s3.S3PlainBucket;
import io.larder.objectstore.s3.S3Store;
import java.time.Duration;
import java.util.Locale;
import java.util.Optional;
import java.util.function.Supplier;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.IntStream;

/**
 * The type, address and credentials of an object store. If the keys are empty, the store looks for
 * credentials as its cloud's own tools do.
 *
 * @param shards the number of buckets; if it is above 1, each bucket's number replaces {@code %d}
 *     in {@code bucket}
 */
public record StoreConfig(
    String storage,
    String bucket,
    int shards,
    Sensitive accessKey,
    Sensitive secretKey,
    Sensitive sessionToken,
    StoreOptions options) {
  private static final Pattern PLACEHOLDER = Pattern.compile("%(?:0?[1-9])?d");

  /**
   * The limits of a store's client.
   *
   * @param readTimeout how long a download may receive no data
   * @param putTimeout how long an upload may take in total
   */
  public record Limits(int connections, Duration readTimeout, Duration putTimeout) {}

  public StoreConfig {
    storage = storage.toLowerCase(Locale.ROOT);
    if (!storage.equals("file")) {
      for (String option : StoredAddress.OPTIONS) {
        options = options.withDefault(option, StoredAddress.parameter(bucket, option));
        bucket = StoredAddress.with(bucket, option, "");
      }
    }
    if (options.hasIdentity()) {
      options.identity().orElseThrow().requireStorage(storage);
      // A volume may still store the keys that it was formatted with. On Azure the access key is
      // the name of the account.
      accessKey = storage.equals("wasb") ? accessKey : Sensitive.NONE;
      secretKey = Sensitive.NONE;
      sessionToken = Sensitive.NONE;
    }
  }

  /** A configuration without further options. */
  public StoreConfig(
      String storage,
      String bucket,
      int shards,
      Sensitive accessKey,
      Sensitive secretKey,
      Sensitive sessionToken) {
    this(storage, bucket, shards, accessKey, secretKey, sessionToken, StoreOptions.NONE);
  }

  /** Whether it brings credentials, or asks for none, so that it needs no ambient ones. */
  public boolean hasOwnCredentials() {
    if (options.hasIdentity()) {
      return true;
    }
    return switch (storage) {
      case "file" -> true;
      case "gs" -> !accessKey.isEmpty() || !options.get(StoreOptions.GOOGLE_CREDENTIALS).isEmpty();
      case "wasb" ->
          !secretKey.isEmpty()
              || !sessionToken.isEmpty()
              || accessKey.reveal().equals(Access.ANONYMOUS)
              || !options.ownVariable("AZURE_STORAGE_CONNECTION_STRING").isEmpty();
      default -> !accessKey.isEmpty();
    };
  }

  /** Returns the endpoint for {@code s3://} URLs that the AWS variables or files name, if any. */
  public static Optional<String> ambientS3Endpoint() {
    return new AwsSettings(System.getenv()).endpoint();
  }

  /** Returns a copy with this storage class for uploads, unless it is empty. */
  public StoreConfig withStorageClass(String name) {
    return new StoreConfig(
        storage,
        bucket,
        shards,
        accessKey,
        secretKey,
        sessionToken,
        options.with(StoreOptions.STORAGE_CLASS, name));
  }

  public boolean isDirectory() {
    return storage.equals("file");
  }

  public ObjectStore open(Limits limits) {
    return open(limits, () -> this);
  }

  /**
   * Opens the store. Each request is signed with the keys that {@code current} supplies at that
   * time.
   */
  public ObjectStore open(Limits limits, Supplier<StoreConfig> current) {
    if (shards <= 1) {
      return open(bucket, limits, current);
    }
    Matcher number = PLACEHOLDER.matcher(bucket);
    if (!number.find()) {
      throw LarderException.invalid("with shards, the bucket needs a %d for each one's number");
    }
    String form = number.group();
    return new ShardedStore(
        IntStream.range(0, shards)
            .mapToObj(
                shard ->
                    open(
                        number.replaceFirst(String.format(Locale.ROOT, form, shard)),
                        limits,
                        current))
            .toList());
  }

  /**
   * Opens an existing bucket. Each request uses the keys that {@code current} supplies at that
   * time.
   */
  public static PlainBucket openPlain(Supplier<StoreConfig> current, Limits limits) {
    StoreConfig first = current.get();
    return switch (first.storage()) {
      case "s3" -> new S3PlainBucket(current, limits);
      case "gs" -> CloudModule.named("gcs").openBucket(current, limits);
      case "wasb" -> CloudModule.named("azure").openBucket(current, limits);
      default ->
          throw LarderException.unsupported(
              "buckets of the type '" + first.storage() + "' are not supported");
    };
  }

  /** Opens one bucket. The S3 client knows several storage types, and refuses all others. */
  private ObjectStore open(String location, Limits limits, Supplier<StoreConfig> current) {
    return switch (storage) {
      case "file" ->
          new DirectoryStore(
              location,
              shards <= 1 ? location : bucket.replaceFirst("[^/]*" + PLACEHOLDER + ".*", ""));
      case "gs" -> CloudModule.named("gcs").openStore(location, current, limits);
      case "wasb" -> CloudModule.named("azure").openStore(location, current, limits);
      default -> new S3Store(location, current, limits);
    };
  }
}

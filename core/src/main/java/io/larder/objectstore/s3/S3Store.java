package io.larder.objectstore.s3;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.config.Units;
import io.larder.objectstore.ObjectStore;
import io.larder.objectstore.StoreConfig;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.Map;
import java.util.Optional;
import java.util.function.Predicate;
import java.util.zip.CRC32C;
import org.jspecify.annotations.Nullable;
import software.amazon.awssdk.awscore.defaultsmode.DefaultsMode;
import software.amazon.awssdk.awscore.retry.AwsRetryStrategy;
import software.amazon.awssdk.core.ResponseInputStream;
import software.amazon.awssdk.core.checksums.RequestChecksumCalculation;
import software.amazon.awssdk.core.checksums.ResponseChecksumValidation;
import software.amazon.awssdk.core.exception.SdkException;
import software.amazon.awssdk.http.apache5.Apache5HttpClient;
import software.amazon.awssdk.regions.Region;
import software.amazon.awssdk.services.s3.S3Client;
import software.amazon.awssdk.services.s3.S3ClientBuilder;
import software.amazon.awssdk.services.s3.model.GetObjectRequest;
import software.amazon.awssdk.services.s3.model.GetObjectResponse;
import software.amazon.awssdk.services.s3.model.S3Exception;
import software.amazon.awssdk.services.s3.model.S3Object;

/**
 * An S3 bucket, accessed through the AWS SDK.
 *
 * <p>The SDK's newer checksums and its chunked encoding are disabled, because many other S3 servers
 * mishandle them. Its retries are disabled too, because they would not cover a response body that
 * breaks off; the callers retry instead.
 */
public final class S3Store implements ObjectStore {
  private static final Duration CONNECT_TIMEOUT = Duration.ofSeconds(3);
  private static final Duration PROBE_TIMEOUT = Duration.ofSeconds(8);
  private static final int COPY_BYTES = 64 << 10;

  /** The user metadata that holds the CRC-32C of the whole object, in decimal. */
  private static final String CHECKSUM = "crc32c";

  private final S3Location location;
  private final S3Client client;
  private final Duration putTimeout;

  public S3Store(S3Location location, S3Credentials keys, StoreConfig.Limits limits) {
    this.putTimeout = limits.putTimeout();
    this.location = location;
    S3ClientBuilder builder =
        S3Client.builder()
            .httpClientBuilder(
                Apache5HttpClient.builder()
                    .maxConnections(limits.connections())
                    .connectionTimeout(CONNECT_TIMEOUT)
                    .connectionAcquisitionTimeout(limits.readTimeout())
                    .socketTimeout(limits.readTimeout())
                    .expectContinueEnabled(false))
            .defaultsMode(DefaultsMode.LEGACY)
            .credentialsProvider(keys)
            .region(location.region().map(Region::of).orElse(Region.US_EAST_1))
            .crossRegionAccessEnabled(location.region().isEmpty())
            .requestChecksumCalculation(RequestChecksumCalculation.WHEN_REQUIRED)
            .responseChecksumValidation(ResponseChecksumValidation.WHEN_REQUIRED)
            .serviceConfiguration(
                s3 -> s3.pathStyleAccessEnabled(location.pathStyle()).chunkedEncodingEnabled(false))
            .overrideConfiguration(all -> all.retryStrategy(AwsRetryStrategy.doNotRetry()));
    location.endpoint().ifPresent(builder::endpointOverride);
    client = builder.build();
  }

  public S3Client client() {
    return client;
  }

  @Override
  public int get(String key, MemorySegment into) {
    try (ResponseInputStream<GetObjectResponse> body = client.getObject(request(key).build())) {
      int length = copy(key, body, into);
      String stored = storedChecksum(body.response());
      if (stored != null && !stored.equals(checksum(into.asSlice(0, length)))) {
        throw new LarderException(
            Reason.CORRUPT, "the object " + key + " in " + this + " fails its checksum");
      }
      return length;
    } catch (SdkException | IOException e) {
      throw failure(key, e);
    }
  }

  private static @Nullable String storedChecksum(GetObjectResponse response) {
    // Servers change the letter case of header names.
    return response.metadata().entrySet().stream()
        .filter(field -> field.getKey().equalsIgnoreCase(CHECKSUM))
        .map(Map.Entry::getValue)
        .findFirst()
        .orElse(null);
  }

  @Override
  public void getRange(String key, long offset, MemorySegment into) {
    String range = offset + "-" + (offset + into.byteSize() - 1);
    try (ResponseInputStream<GetObjectResponse> body =
        client.getObject(request(key).range("bytes=" + range).build())) {
      // A server may ignore the range, and returns fewer bytes if the object is too short.
      if (!String.valueOf(body.response().contentRange()).startsWith("bytes " + range + "/")
          || copy(key, body, into) != into.byteSize()) {
        body.abort();
        throw wrongLength(key);
      }
    } catch (SdkException | IOException e) {
      throw failure(key, e);
    }
  }

  public int copy(String key, ResponseInputStream<GetObjectResponse> body, MemorySegment into)
      throws IOException {
    byte[] piece = new byte[Math.clamp(into.byteSize(), 1, COPY_BYTES)];
    int length = 0;
    for (int count; (count = body.read(piece)) >= 0; length += count) {
      if (length + count > into.byteSize()) {
        body.abort();
        throw wrongLength(key);
      }
      MemorySegment.copy(piece, 0, into, JAVA_BYTE, length, count);
    }
    return length;
  }

  @Override
  public void put(String key, MemorySegment content) {
    try {
      if (content.byteSize() > MultipartUpload.LARGEST_SINGLE_BYTES) {
        new MultipartUpload(client, location.bucket(), key, putTimeout)
            .send(content, Map.of(CHECKSUM, checksum(content)));
        return;
      }
      // The socket timeout does not apply to sending, so the whole call gets a timeout.
      client.putObject(
          put ->
              put.bucket(location.bucket())
                  .key(key)
                  .metadata(Map.of(CHECKSUM, checksum(content)))
                  .overrideConfiguration(call -> call.apiCallTimeout(putTimeout)),
          SegmentInputStream.bodyOf(content));
    } catch (SdkException e) {
      throw failure(key, e);
    }
  }

  @Override
  public void delete(String key) {
    try {
      client.deleteObject(delete -> delete.bucket(location.bucket()).key(key));
    } catch (SdkException e) {
      LarderException failure = failure(key, e);
      // For a missing object, AWS returns 204 and some other servers return 404.
      if (failure.reason() != Reason.OBJECT_MISSING) {
        throw failure;
      }
    }
  }

  @Override
  public void list(String directory, Predicate<ObjectInfo> visitor) {
    try {
      for (S3Object object :
          client
              .listObjectsV2Paginator(
                  list -> list.bucket(location.bucket()).prefix(directory + "/"))
              .contents()) {
        // Some servers list an empty directory as an object whose key ends in a slash.
        if (!object.key().endsWith("/")
            && !visitor.test(new ObjectInfo(object.key(), object.size(), object.lastModified()))) {
          return;
        }
      }
    } catch (SdkException e) {
      throw failure(directory, e);
    }
  }

  @Override
  public void createBucket() {
    try {
      client.createBucket(create -> create.bucket(location.bucket()));
    } catch (SdkException e) {
      throw new LarderException(
          Reason.BUCKET_MISSING,
          this + " does not exist, and making it failed: " + failure("", e).getMessage());
    }
  }

  @Override
  public Optional<byte[]> probe(String key) {
    GetObjectRequest request =
        request(key).overrideConfiguration(call -> call.apiCallTimeout(PROBE_TIMEOUT)).build();
    try (ResponseInputStream<GetObjectResponse> body = client.getObject(request)) {
      byte[] start = body.readNBytes(MAX_PROBE_BYTES);
      if (start.length == MAX_PROBE_BYTES) {
        body.abort();
      }
      return Optional.of(start);
    } catch (SdkException | IOException e) {
      LarderException failure = failure(key, e);
      if (failure.reason() == Reason.OBJECT_MISSING) {
        return Optional.empty();
      }
      throw failure;
    }
  }

  private GetObjectRequest.Builder request(String key) {
    return GetObjectRequest.builder().bucket(location.bucket()).key(key);
  }

  private static String checksum(MemorySegment content) {
    var crc = new CRC32C();
    for (long at = 0; at < content.byteSize(); at += Units.GIB) {
      crc.update(content.asSlice(at, Math.min(Units.GIB, content.byteSize() - at)).asByteBuffer());
    }
    return Long.toString(crc.getValue());
  }

  public LarderException wrongLength(String key) {
    return new LarderException(
        Reason.CORRUPT, "the object " + key + " in " + this + " has the wrong length");
  }

  /**
   * Translates a failure. The message includes the server's error code but not its text, which may
   * quote the access key.
   */
  public LarderException failure(String key, Exception cause) {
    if (!(cause instanceof S3Exception refusal)) {
      if (String.valueOf(cause.getMessage()).startsWith("Unable to load credentials")) {
        return new LarderException(
            Reason.STORE_DENIED,
            "no access key was given for " + this + ", and the environment has no AWS credentials");
      }
      return new LarderException(
          Reason.STORE_UNAVAILABLE,
          "cannot reach " + this + ": " + LarderException.describe(cause));
    }
    int status = refusal.statusCode();
    String code =
        refusal.awsErrorDetails() == null || refusal.awsErrorDetails().errorCode() == null
            ? "HTTP " + status
            : refusal.awsErrorDetails().errorCode();
    if (code.equals("NoSuchBucket")) {
      return new LarderException(Reason.BUCKET_MISSING, this + " does not exist");
    } else if (status == 404) {
      return new LarderException(Reason.OBJECT_MISSING, this + " has no object " + key);
    } else if (status == 401 || status == 403) {
      return new LarderException(
          Reason.STORE_DENIED, this + " refused the access key or secret key (" + code + ")");
    } else if (status == 416) {
      return wrongLength(key);
    }
    boolean isTransient =
        status >= 500 || status == 408 || status == 429 || code.equals("RequestTimeout");
    return new LarderException(
        isTransient ? Reason.STORE_UNAVAILABLE : Reason.STORE_DENIED, this + " answered " + code);
  }

  @Override
  public void close() {
    client.close();
  }

  @Override
  public String toString() {
    return location.toString();
  }
}

package io.larder.objectstore.s3;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.objectstore.ObjectStore;
import io.larder.objectstore.StoreConfig;
import io.larder.objectstore.s3.DirectTransfers.RefusedException;
import io.larder.objectstore.s3.Transfers.Download;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.net.URI;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Predicate;
import java.util.stream.Stream;
import java.util.zip.CRC32C;
import org.jspecify.annotations.Nullable;
import software.amazon.awssdk.core.exception.SdkException;
import software.amazon.awssdk.services.s3.S3Client;
import software.amazon.awssdk.services.s3.model.S3Exception;
import software.amazon.awssdk.services.s3.model.S3Object;

/**
 * An S3 bucket. Single objects are moved by {@link DirectTransfers} wherever those can reach the
 * bucket. All other requests go through the AWS SDK.
 */
public final class S3Store implements ObjectStore {
  private static final Duration PROBE_TIMEOUT = Duration.ofSeconds(8);

  /** A download is checksummed in pieces, while each is still in the processor's cache. */
  private static final int PIECE_BYTES = 256 << 10;

  private static final List<String> PROXY_VARIABLES =
      List.of("http_proxy", "HTTP_PROXY", "https_proxy", "HTTPS_PROXY");
  private static final List<String> PROXY_PROPERTIES =
      List.of("http.proxyHost", "https.proxyHost", "socksProxyHost");

  private final S3Location location;
  private final SdkTransfers sdk;
  private final Transfers transfers;
  private final Duration putTimeout;

  public S3Store(S3Location location, S3Credentials keys, StoreConfig.Limits limits) {
    this(location, keys, limits, !hasProxy());
  }

  S3Store(S3Location location, S3Credentials keys, StoreConfig.Limits limits, boolean mayBeDirect) {
    this.putTimeout = limits.putTimeout();
    this.location = location;
    this.sdk = new SdkTransfers(location, keys, limits);
    Optional<URI> url = mayBeDirect ? directUrl(location, sdk) : Optional.empty();
    // A real server checks the time in a signature, so this uses the real clock.
    this.transfers =
        url.isEmpty()
            ? sdk
            : new DirectTransfers(
                Environment.SYSTEM, url.get(), location.region().orElseThrow(), keys, limits);
  }

  private static boolean hasProxy() {
    return Stream.concat(
            PROXY_VARIABLES.stream().map(System::getenv),
            PROXY_PROPERTIES.stream().map(System::getProperty))
        .anyMatch(value -> value != null && !value.isBlank());
  }

  /**
   * Returns the URL that precedes the bucket's keys, or empty if only the SDK can reach the bucket.
   * That is so if its region must be looked up, or if it is one of AWS's special kinds, such as a
   * directory bucket, whose names have two hyphens in a row and which are signed differently.
   */
  static Optional<URI> directUrl(S3Location location, SdkTransfers sdk) {
    String bucket = location.bucket();
    if (location.region().isEmpty()
        || bucket.contains("--")
        || !RequestSigner.encodeKey(bucket).equals(bucket)) {
      return Optional.empty();
    }
    Optional<URI> url =
        location.pathStyle()
            ? location.endpoint().map(endpoint -> URI.create(endpoint + "/" + bucket + "/"))
            : sdk.bucketUrl();
    return url.filter(known -> known.getHost() != null);
  }

  public S3Client client() {
    return sdk.client();
  }

  @Override
  public int get(String key, MemorySegment into) {
    try (Download body = transfers.get(key, Map.of(), null)) {
      String stored = body.header(Transfers.CHECKSUM_HEADER);
      CRC32C crc = stored == null ? null : new CRC32C();
      int length = readAll(key, body, into, crc);
      if (crc != null && !Long.toString(crc.getValue()).equals(stored)) {
        throw new LarderException(
            Reason.CORRUPT, "the object " + key + " in " + this + " fails its checksum");
      }
      return length;
    } catch (SdkException | IOException e) {
      throw failure(key, e);
    }
  }

  @Override
  public void getRange(String key, long offset, MemorySegment into) {
    String range = offset + "-" + (offset + into.byteSize() - 1);
    try (Download body = transfers.get(key, Map.of("range", "bytes=" + range), null)) {
      // A server may ignore the range, and returns fewer bytes if the object is too short.
      if (!String.valueOf(body.header("content-range")).startsWith("bytes " + range + "/")
          || readAll(key, body, into, null) != into.byteSize()) {
        throw wrongLength(key);
      }
    } catch (SdkException | IOException e) {
      throw failure(key, e);
    }
  }

  /**
   * Fills the buffer with the object's bytes from the offset on. Returns false if the object no
   * longer has this ETag, which is given without its quotes.
   */
  public boolean getRangeIfMatch(String key, String etag, long offset, MemorySegment into) {
    String range = offset + "-" + (offset + into.byteSize() - 1);
    Map<String, String> headers = Map.of("range", "bytes=" + range, "if-match", '"' + etag + '"');
    try (Download body = transfers.get(key, headers, null)) {
      // A server may ignore the condition, or the range.
      String sentEtag = body.header("etag");
      if (sentEtag != null && !sentEtag.replace("\"", "").equals(etag)) {
        return false;
      }
      String sentRange = body.header("content-range");
      boolean isRange =
          sentRange == null ? offset == 0 : sentRange.startsWith("bytes " + range + "/");
      if (!isRange || readAll(key, body, into, null) != into.byteSize()) {
        throw wrongLength(key);
      }
      return true;
    } catch (SdkException | IOException e) {
      RefusedException refusal = refusalIn(e);
      if (refusal != null && refusal.status == 412) {
        return false;
      }
      throw failure(key, e);
    }
  }

  /** Reads a body that must fit in the buffer, and returns its length. */
  private int readAll(String key, Download body, MemorySegment into, @Nullable CRC32C crc)
      throws IOException {
    int length = fill(body, into, crc);
    if (length == into.byteSize() && body.read(MemorySegment.ofArray(new byte[1])) >= 0) {
      throw wrongLength(key);
    }
    return length;
  }

  /** Reads until the buffer is full or the body ends, and returns the number of bytes. */
  private static int fill(Download body, MemorySegment into, @Nullable CRC32C crc)
      throws IOException {
    int length = 0;
    while (length < into.byteSize()) {
      MemorySegment piece = into.asSlice(length, Math.min(PIECE_BYTES, into.byteSize() - length));
      int count = body.read(piece);
      if (count < 0) {
        break;
      } else if (crc != null) {
        crc.update(piece.asByteBuffer().limit(count));
      }
      length += count;
    }
    return length;
  }

  @Override
  public void put(String key, MemorySegment content) {
    try {
      if (content.byteSize() > MultipartUpload.LARGEST_SINGLE_BYTES) {
        new MultipartUpload(client(), location.bucket(), key, putTimeout)
            .send(content, Payload.metadataOf(content));
      } else {
        transfers.put(key, content, putTimeout);
      }
    } catch (SdkException | IOException e) {
      throw failure(key, e);
    }
  }

  @Override
  public void delete(String key) {
    try {
      transfers.delete(key);
    } catch (SdkException | IOException e) {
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
          client()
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
      client().createBucket(create -> create.bucket(location.bucket()));
    } catch (SdkException e) {
      throw new LarderException(
          Reason.BUCKET_MISSING,
          this + " does not exist, and making it failed: " + failure("", e).getMessage());
    }
  }

  @Override
  public Optional<byte[]> probe(String key) {
    try (Download body = transfers.get(key, Map.of(), PROBE_TIMEOUT)) {
      byte[] start = new byte[MAX_PROBE_BYTES];
      return Optional.of(Arrays.copyOf(start, fill(body, MemorySegment.ofArray(start), null)));
    } catch (SdkException | IOException e) {
      LarderException failure = failure(key, e);
      if (failure.reason() == Reason.OBJECT_MISSING) {
        return Optional.empty();
      }
      throw failure;
    }
  }

  /** Returns the server's error response, or null if the request failed in another way. */
  private static @Nullable RefusedException refusalIn(Exception failure) {
    if (failure instanceof S3Exception refusal) {
      return new RefusedException(
          refusal.statusCode(),
          refusal.awsErrorDetails() == null ? null : refusal.awsErrorDetails().errorCode());
    }
    return failure instanceof RefusedException refusal ? refusal : null;
  }

  private LarderException wrongLength(String key) {
    return new LarderException(
        Reason.CORRUPT, "the object " + key + " in " + this + " has the wrong length");
  }

  /**
   * Translates a failure. The message includes the server's error code but not its text, which may
   * quote the access key.
   */
  public LarderException failure(String key, Exception cause) {
    RefusedException refusal = refusalIn(cause);
    if (refusal == null) {
      if (String.valueOf(cause.getMessage()).startsWith("Unable to load credentials")) {
        return new LarderException(
            Reason.STORE_DENIED,
            "no access key was given for " + this + ", and the environment has no AWS credentials");
      }
      return new LarderException(
          Reason.STORE_UNAVAILABLE,
          "cannot reach " + this + ": " + LarderException.describe(cause));
    }
    int status = refusal.status;
    String code = refusal.code == null ? "HTTP " + status : refusal.code;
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
    transfers.close();
    sdk.close();
  }

  @Override
  public String toString() {
    return location.toString();
  }
}

package io.larder.objectstore.s3;

import static java.util.Objects.requireNonNullElse;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.objectstore.ObjectStore;
import io.larder.objectstore.StoreConfig;
import io.larder.objectstore.StoreRetries;
import io.larder.objectstore.s3.Transfers.Download;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.Arrays;
import java.util.Map;
import java.util.Optional;
import java.util.function.Predicate;
import java.util.function.Supplier;
import java.util.zip.CRC32C;
import org.jspecify.annotations.Nullable;
import software.amazon.awssdk.services.s3.model.BucketAlreadyOwnedByYouException;
import software.amazon.awssdk.services.s3.model.ListObjectsV2Response;
import software.amazon.awssdk.services.s3.model.S3Object;

/**
 * An S3 bucket. Single objects are moved by {@link DirectTransfers} wherever those can reach the
 * bucket. All other requests go through the AWS SDK.
 */
public final class S3Store implements ObjectStore {
  private static final Duration PROBE_TIMEOUT = Duration.ofSeconds(8);

  /** A download is checksummed in pieces, while each is still in the processor's cache. */
  private static final int PIECE_BYTES = 256 << 10;

  private final S3Requests requests;
  private final Duration putTimeout;

  /**
   * Opens a volume's bucket. Each request uses the keys that {@code current} supplies at that time.
   */
  public S3Store(String address, Supplier<StoreConfig> current, StoreConfig.Limits limits) {
    this(
        new S3Requests(
            addresses -> addresses.ofVolume(address), current, limits, /* mayBeDirect= */ true),
        limits);
  }

  S3Store(S3Requests requests, StoreConfig.Limits limits) {
    this.requests = requests;
    this.putTimeout = limits.putTimeout();
  }

  /** Reads what it needs of a response. */
  private interface BodyReader<T> {
    T read(Download body) throws IOException;
  }

  private <T> T download(
      String key, Map<String, String> headers, @Nullable Duration timeout, BodyReader<T> reader) {
    return requests.send(
        key,
        clients -> {
          try (Download body = clients.transfers().get(key, headers, timeout)) {
            return reader.read(body);
          }
        });
  }

  @Override
  public int get(String key, MemorySegment into) {
    return download(
        key,
        Map.of(),
        null,
        body -> {
          String stored = body.header(Transfers.CHECKSUM_HEADER);
          CRC32C crc = stored == null ? null : new CRC32C();
          int length = readAll(key, body, into, crc);
          if (crc != null && !Long.toString(crc.getValue()).equals(stored)) {
            throw new LarderException(
                Reason.CORRUPT, "the object " + key + " in " + this + " fails its checksum");
          }
          return length;
        });
  }

  @Override
  public void getRange(String key, long offset, MemorySegment into) {
    String range = offset + "-" + (offset + into.byteSize() - 1);
    // A server may ignore the range, and returns fewer bytes if the object is too short.
    if (!download(
        key,
        Map.of("range", "bytes=" + range),
        null,
        body ->
            String.valueOf(body.header("content-range")).startsWith("bytes " + range + "/")
                && readAll(key, body, into, null) == into.byteSize())) {
      throw requests.failures().wrongLength(key);
    }
  }

  /** Reads a body that must fit in the buffer, and returns its length. */
  private int readAll(String key, Download body, MemorySegment into, @Nullable CRC32C crc)
      throws IOException {
    int length = fill(body, into, crc);
    if (length == into.byteSize() && body.read(MemorySegment.ofArray(new byte[1])) >= 0) {
      throw requests.failures().wrongLength(key);
    }
    return length;
  }

  /** Reads until the buffer is full or the body ends, and returns the number of bytes. */
  static int fill(Download body, MemorySegment into, @Nullable CRC32C crc) throws IOException {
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
    if (content.byteSize() > MultipartUpload.LARGEST_SINGLE_BYTES) {
      new MultipartUpload(requests, key, putTimeout).send(content, Payload.metadataOf(content));
    } else {
      requests.run(key, clients -> clients.transfers().put(key, content, putTimeout));
    }
  }

  @Override
  public void delete(String key) {
    try {
      requests.run(key, clients -> clients.transfers().delete(key));
    } catch (LarderException e) {
      // For a missing object, AWS returns 204 and some other servers return 404.
      if (e.reason() != Reason.OBJECT_MISSING) {
        throw e;
      }
    }
  }

  @Override
  public void list(String directory, Predicate<ObjectInfo> visitor) {
    for (ListObjectsV2Response page = page(directory, null);
        ;
        page = page(directory, page.nextContinuationToken())) {
      for (S3Object object : page.contents()) {
        // Some servers list an empty directory as an object whose key ends in a slash.
        if (!object.key().endsWith("/")
            && !visitor.test(new ObjectInfo(object.key(), object.size(), object.lastModified()))) {
          return;
        }
      }
      if (requireNonNullElse(page.nextContinuationToken(), "").isEmpty()) {
        return;
      }
    }
  }

  private ListObjectsV2Response page(String directory, @Nullable String token) {
    return StoreRetries.call(
        () -> requests.list(directory + "/", list -> list.continuationToken(token)));
  }

  @Override
  public void createBucket() {
    try {
      requests.run(
          "",
          clients -> {
            try {
              clients.s3().createBucket(create -> create.bucket(clients.location().bucket()));
            } catch (BucketAlreadyOwnedByYouException _) {
              // An earlier attempt made it, or it is one of several shards of which some exist.
            }
          });
    } catch (LarderException e) {
      throw ObjectStore.creationFailure(this, e);
    }
  }

  @Override
  public String completeAddress(String address) {
    S3Location location = requests.location();
    return location.endpoint().isPresent()
        ? address
        : S3Addresses.withRegion(address, location.region());
  }

  @Override
  public Optional<byte[]> probe(String key) {
    byte[] start = new byte[MAX_PROBE_BYTES];
    try {
      return Optional.of(
          Arrays.copyOf(
              start,
              download(
                  key,
                  Map.of(),
                  PROBE_TIMEOUT,
                  body -> fill(body, MemorySegment.ofArray(start), null))));
    } catch (LarderException e) {
      if (e.reason() == Reason.OBJECT_MISSING) {
        return Optional.empty();
      }
      throw e;
    }
  }

  @Override
  public void close() {
    requests.close();
  }

  @Override
  public String toString() {
    return requests.location().toString();
  }
}

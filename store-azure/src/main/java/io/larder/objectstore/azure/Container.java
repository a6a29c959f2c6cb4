package io.larder.objectstore.azure;

import static java.util.Objects.requireNonNullElse;

import com.azure.core.http.HttpHeaderName;
import com.azure.core.http.rest.PagedIterable;
import com.azure.core.http.rest.PagedResponse;
import com.azure.core.util.BinaryData;
import com.azure.core.util.Context;
import com.azure.storage.blob.models.BlobItem;
import com.azure.storage.blob.models.BlobListDetails;
import com.azure.storage.blob.models.BlobProperties;
import com.azure.storage.blob.models.BlobRange;
import com.azure.storage.blob.models.BlobRequestConditions;
import com.azure.storage.blob.models.DownloadRetryOptions;
import com.azure.storage.blob.models.ListBlobsOptions;
import com.azure.storage.blob.options.BlockBlobSimpleUploadOptions;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.objectstore.http.ScaledTimeouts;
import java.io.OutputStream;
import java.lang.foreign.MemorySegment;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.time.Duration;
import java.util.Arrays;
import java.util.Map;
import java.util.Optional;
import java.util.function.BiFunction;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** The requests that a volume's store and an existing bucket both make. */
final class Container implements AutoCloseable {
  /** The metadata that marks a blob as a directory, with or without a hierarchical namespace. */
  static final String IS_DIRECTORY = "hdi_isfolder";

  /** Azure computes the checksum of a range only up to this length. */
  private static final int MAX_CHECKED_RANGE_BYTES = 4 << 20;

  private final CurrentConnection connections;

  Container(CurrentConnection connections) {
    this.connections = connections;
  }

  static String unquoted(@Nullable String etag) {
    return requireNonNullElse(etag, "").replace("\"", "");
  }

  static BlobRequestConditions ifMatch(String etag) {
    return new BlobRequestConditions().setIfMatch('"' + etag + '"');
  }

  static byte[] md5(MemorySegment content) {
    try {
      MessageDigest digest = MessageDigest.getInstance("MD5");
      digest.update(content.asByteBuffer());
      return digest.digest();
    } catch (NoSuchAlgorithmException e) {
      throw new IllegalStateException("every JDK has MD5", e);
    }
  }

  /** Returns the value of a blob's metadata, whose names have no fixed letter case. */
  static String metadata(@Nullable Map<String, String> fields, String name) {
    return requireNonNullElse(fields, Map.<String, String>of()).entrySet().stream()
        .filter(field -> field.getKey().equalsIgnoreCase(name) && field.getValue() != null)
        .map(Map.Entry::getValue)
        .findFirst()
        .orElse("");
  }

  static boolean isDirectory(@Nullable Map<String, String> fields, long lengthBytes) {
    return lengthBytes == 0 && metadata(fields, IS_DIRECTORY).equalsIgnoreCase("true");
  }

  static boolean isDirectory(BlobItem blob) {
    return isDirectory(blob.getMetadata(), blob.getProperties().getContentLength());
  }

  Failures failures() {
    return connections.get().failures();
  }

  /** Makes a request, and translates its failure. {@code key} is what the messages name. */
  <T> T call(String key, Function<Connection, T> request) {
    Connection connection = connections.get();
    try {
      return request.apply(connection);
    } catch (RuntimeException e) {
      throw translate(connection, key, e);
    }
  }

  /** Some of the SDK's methods wrap what the pipeline has thrown. */
  private LarderException translate(Connection connection, String key, RuntimeException thrown) {
    for (Throwable cause = thrown; cause != null; cause = cause.getCause()) {
      if (cause instanceof Refusal refusal) {
        return connection.failures().of(key, refusal);
      } else if (cause instanceof LarderException known) {
        return known;
      }
    }
    // The SDK throws many kinds of exception for an answer that it cannot decode.
    return new LarderException(
        Reason.STORE_UNAVAILABLE,
        "the answer of " + this + " is not one of Azure Blob Storage",
        thrown);
  }

  /** Like {@link #call}, but returns empty if the request fails for this reason. */
  <T> Optional<T> callUnless(Reason expected, String key, Function<Connection, T> request) {
    try {
      return Optional.of(call(key, request));
    } catch (LarderException e) {
      if (e.reason() != expected) {
        throw e;
      }
      return Optional.empty();
    }
  }

  /** Reads a whole object, which must fit in the buffer, and returns its length. */
  int get(String key, MemorySegment into) {
    return call(
        key,
        connection -> {
          var download = new Download(connection.failures(), key, null, 0, into);
          // An object that was uploaded in blocks, as JuiceFS does, has no checksum of its own.
          boolean asksForRange = into.byteSize() > 0 && into.byteSize() <= MAX_CHECKED_RANGE_BYTES;
          fetch(
              connection,
              key,
              asksForRange ? new BlobRange(0, into.byteSize()) : null,
              null,
              download,
              Context.NONE);
          if (!download.reachedEnd()) {
            throw connection.failures().wrongLength(key);
          }
          return download.receivedBytes();
        });
  }

  /**
   * Fills the buffer with the object's bytes from the offset on. A null ETag matches any version.
   */
  void getRange(String key, @Nullable String etag, long offset, MemorySegment into) {
    if (into.byteSize() > 0) {
      var _ =
          call(
              key,
              connection -> {
                var download = new Download(connection.failures(), key, etag, offset, into);
                fetch(
                    connection,
                    key,
                    new BlobRange(offset, into.byteSize()),
                    etag,
                    download,
                    Context.NONE);
                if (download.receivedBytes() != into.byteSize()) {
                  throw connection.failures().wrongLength(key);
                }
                return download;
              });
    }
  }

  /** Returns up to this many of the object's first bytes, or empty if it does not exist. */
  Optional<byte[]> getStart(String key, int maxBytes, Duration timeout) {
    return callUnless(
        Reason.OBJECT_MISSING,
        key,
        connection -> {
          byte[] start = new byte[maxBytes];
          var download =
              new Download(connection.failures(), key, null, 0, MemorySegment.ofArray(start));
          fetch(
              connection,
              key,
              new BlobRange(0, (long) maxBytes),
              null,
              download,
              new Context(Transport.TIMEOUT, timeout));
          return Arrays.copyOf(start, download.receivedBytes());
        });
  }

  /** If the range begins after the object's end, the download receives nothing. */
  private static void fetch(
      Connection connection,
      String key,
      @Nullable BlobRange range,
      @Nullable String etag,
      Download download,
      Context context) {
    try {
      connection
          .blob(key)
          .downloadStreamWithResponse(
              OutputStream.nullOutputStream(),
              range,
              new DownloadRetryOptions().setMaxRetryRequests(0),
              etag == null ? null : ifMatch(etag),
              range != null && range.getCount() <= MAX_CHECKED_RANGE_BYTES,
              null,
              context.addData(Transport.BODY_READER, download));
    } catch (Refusal e) {
      if (e.status() != 416) {
        throw e;
      }
    }
  }

  /** Stores an object in one request, and returns its ETag. */
  String put(String key, MemorySegment content) {
    return put(key, content, Map.of(), /* isExclusive= */ false);
  }

  String put(String key, MemorySegment content, Map<String, String> metadata, boolean isExclusive) {
    return ScaledTimeouts.call(
        content.byteSize(),
        () ->
            create(
                key,
                isExclusive,
                (connection, conditions) ->
                    unquoted(
                        connection
                            .blob(key)
                            .uploadWithResponse(
                                new BlockBlobSimpleUploadOptions(
                                        BinaryData.fromByteBuffer(content.asByteBuffer()))
                                    .setContentMd5(md5(content))
                                    .setMetadata(metadata)
                                    .setRequestConditions(conditions)
                                    .setTier(connection.settings().tier()),
                                null,
                                Context.NONE)
                            .getValue()
                            .getETag())));
  }

  /** Makes a request that writes an object, and gives it the conditions to send. */
  String create(
      String key,
      boolean isExclusive,
      BiFunction<Connection, BlobRequestConditions, String> request) {
    return call(
        key,
        connection -> {
          try {
            return request.apply(
                connection, new BlobRequestConditions().setIfNoneMatch(isExclusive ? "*" : null));
          } catch (RuntimeException e) {
            // Azure answers a failed condition with either this code or BlobAlreadyExists.
            throw isExclusive && hasCode(e, "ConditionNotMet")
                ? connection.failures().exists(key)
                : e;
          }
        });
  }

  private static boolean hasCode(@Nullable Throwable thrown, String code) {
    return thrown instanceof Refusal refusal
        ? refusal.code().equals(code)
        : thrown != null && hasCode(thrown.getCause(), code);
  }

  Optional<BlobProperties> propertiesOf(String key) {
    return callUnless(
        Reason.OBJECT_MISSING, key, connection -> connection.blob(key).getProperties());
  }

  /** Replaces all metadata of this version of a blob, and returns its new ETag. */
  String setMetadata(String key, BlobProperties version, Map<String, String> metadata) {
    return call(
        key,
        connection ->
            unquoted(
                connection
                    .blob(key)
                    // Azure refuses the request unless it names the scope that the blob already
                    // has.
                    .getEncryptionScopeClient(version.getEncryptionScope())
                    .setMetadataWithResponse(
                        metadata, ifMatch(unquoted(version.getETag())), null, Context.NONE)
                    .getHeaders()
                    .getValue(HttpHeaderName.ETAG)));
  }

  /**
   * Deletes the object, unless it is missing or lacks the ETag. A null ETag matches any version.
   */
  void delete(String key, @Nullable String etag) {
    var _ =
        callUnless(
            Reason.OBJECT_MISSING,
            key,
            connection ->
                connection
                    .blob(key)
                    .deleteWithResponse(
                        null, etag == null ? null : ifMatch(etag), null, Context.NONE));
  }

  /**
   * Lists one page. The marker is empty for the first. With {@code isRecursive}, the page has blobs
   * at any depth, and otherwise blobs and prefixes directly under the prefix.
   */
  PagedResponse<BlobItem> list(String prefix, boolean isRecursive, String marker, int maxKeys) {
    ListBlobsOptions options =
        new ListBlobsOptions()
            .setPrefix(prefix.isEmpty() ? null : prefix)
            .setMaxResultsPerPage(maxKeys)
            .setDetails(new BlobListDetails().setRetrieveMetadata(true));
    return call(
        prefix,
        connection -> {
          PagedIterable<BlobItem> blobs =
              isRecursive
                  ? connection.container().listBlobs(options, null)
                  : connection.container().listBlobsByHierarchy("/", options, null);
          return (marker.isEmpty() ? blobs.iterableByPage() : blobs.iterableByPage(marker))
              .iterator()
              .next();
        });
  }

  @Override
  public void close() {
    connections.close();
  }

  @Override
  public String toString() {
    return connections.toString();
  }
}

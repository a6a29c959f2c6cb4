package io.larder.objectstore;

import io.larder.base.Reason;
import java.lang.foreign.MemorySegment;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.SortedMap;

/**
 * A client for an existing bucket, whose objects others may replace at any time. Each call makes
 * one attempt, as in {@link ObjectStore}.
 *
 * <p>An ETag is whatever names one version of an object's content, and has no quotes. If an object
 * no longer has the ETag that a call names, the call fails with {@link Reason#OBJECT_MISSING}. If a
 * server's answers do not tell two writes apart, the client that made them may name the second
 * differently from other clients, which can still read it by that name.
 */
public interface PlainBucket extends AutoCloseable {
  /** One version of an object. */
  record Version(String key, String etag, long lengthBytes, Instant modified) {}

  /**
   * One page of a listing. {@code next} is the continuation token, and is empty on the last page.
   */
  record Listing(List<Version> objects, List<String> prefixes, String next) {}

  /** A multipart upload. Another process can continue it from these two values. */
  record Upload(String key, String id) {}

  /**
   * How an object is written.
   *
   * @param metadata its user metadata, whose names must consist of lower-case letters
   * @param isExclusive whether to fail with {@link Reason#EXISTS} if the key has an object. That
   *     may be the result of an earlier attempt whose response was lost, which the token tells.
   * @param token empty, or a unique name by which {@link #etagIfUploadedWith} recognises the object
   */
  record WriteOptions(Map<String, String> metadata, boolean isExclusive, String token) {
    public static final WriteOptions NONE = new WriteOptions(Map.of(), false, "");

    public WriteOptions {
      metadata = Map.copyOf(metadata);
    }
  }

  /** A version and its user metadata, with the names in lower case and without the token. */
  record Head(Version version, Map<String, String> metadata) {}

  /**
   * The objects whose versions keep the names that Larder 0.1.0 has cached them under, which are
   * the server's ETags alone.
   *
   * @param untilSeconds the time of the latest such object, or 0 if there is none
   * @param isChecked whether a read under such a name fails if the object has a later time
   */
  record BareEtags(long untilSeconds, boolean isChecked) {}

  /** Does nothing for a store whose versions have always had the same names. */
  default void keep(BareEtags older) {}

  /** Lists one page of the objects and prefixes directly under the prefix. */
  Listing list(String prefix, String token, int maxKeys);

  Optional<Version> head(String key);

  /** Also finds a directory's marker, whose key ends in a slash. Some servers drop its metadata. */
  Optional<Head> headWithMetadata(String key);

  /** Fills the buffer with the bytes of this version of the object, from the offset on. */
  void read(String key, String etag, long offset, MemorySegment into);

  /** Stores an object or a directory's marker, and returns its ETag. The content is borrowed. */
  String put(String key, MemorySegment content, WriteOptions options);

  default String put(String key, MemorySegment content) {
    return put(key, content, WriteOptions.NONE);
  }

  /**
   * Merges these fields into the user metadata of an object of any size, and returns its ETag,
   * which may have changed. The object keeps its content, its other metadata, its token, its
   * content type, its storage class and its encryption. An empty ETag matches any version of a
   * marker, but the marker must exist.
   */
  String updateMetadata(String key, String etag, Map<String, String> metadata);

  /** Deletes an object. It succeeds even if the object does not exist. */
  void delete(String key);

  /** Returns the size of the largest object that {@link #copy} is sure to take. */
  long maxCopyBytes();

  /**
   * Copies an object and its user metadata within the server, and returns the copy's ETag. An empty
   * ETag matches any version of a marker.
   */
  String copy(String from, String etag, String to);

  /** Returns whether all parts of an upload but the last must have the same size. */
  boolean needsEqualParts();

  /** Begins a multipart upload. Only its completion checks whether the key has an object. */
  Upload begin(String key, WriteOptions options);

  default Upload begin(String key, String uploadToken) {
    return begin(key, new WriteOptions(Map.of(), false, uploadToken));
  }

  /**
   * Uploads a part of up to 2040 MiB, and returns its ETag. Parts are numbered from 1, and a number
   * may be used again for other content. The content is borrowed.
   *
   * <p>It fails with {@link Reason#OBJECT_MISSING} if the upload is gone. Where an upload consists
   * only of its parts, as in Google Cloud and Azure, only its completion notices that.
   */
  String putPart(Upload upload, int number, MemorySegment content);

  /**
   * Copies a range of another object into a part, within the server, and returns the part's ETag.
   * It fails with {@link Reason#UNSUPPORTED} if the server cannot do that.
   */
  String copyPart(
      Upload upload, int number, String from, String etag, long offset, long lengthBytes);

  /**
   * Returns the ETags of the parts that the server has, by part number. A number that was used for
   * several contents has any one of them, or is left out.
   */
  Map<Integer, String> partsOf(Upload upload);

  /**
   * Completes the upload with exactly the contents that have these ETags, drops its other parts,
   * and returns the object's ETag. It fails with {@link Reason#OBJECT_MISSING} if the upload or one
   * of these contents is gone, and the caller must then begin anew. The metadata must be that of
   * {@link #begin}, because stores take it at different steps.
   */
  String complete(Upload upload, SortedMap<Integer, String> parts, WriteOptions options);

  default String complete(Upload upload, SortedMap<Integer, String> parts) {
    return complete(upload, parts, WriteOptions.NONE);
  }

  /** Returns the object's ETag if it was written with this token. */
  Optional<String> etagIfUploadedWith(String key, String uploadToken);

  /** Aborts the upload. It succeeds even if the upload was already completed or aborted. */
  void abort(Upload upload);

  @Override
  void close();
}

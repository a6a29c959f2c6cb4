package io.larder.backend.bucket.inode;

import java.util.List;
import java.util.function.Consumer;

/**
 * The next contents of a file, from its first change until they are published.
 *
 * @param tag a random id, which is also stored with the object so that a successor can tell whether
 *     the upload was completed
 * @param committedBytes how far the stream's committed slices reach
 * @param keptBytes how much of the stored object the new contents begin with
 * @param declaredBytes the length that a truncation or a change in the scratch file has given it
 * @param writers the processes that have written; 0 stands for an unknown one
 * @param uploadId empty until a multipart upload has begun
 * @param uploadMetadata the user metadata with which that upload began
 * @param etag empty until the bucket has the whole object
 * @param scratch the location of its scratch file; empty if it has none
 * @param isStreaming whether all writes so far came in order, and went through the write buffers
 * @param isPublishing whether a publication has begun, after which the contents must not change
 * @param isExclusive whether it may be published only if its key has no object
 */
public record PendingUpload(
    String tag,
    long committedBytes,
    long keptBytes,
    long declaredBytes,
    List<Long> writers,
    PartLayout layout,
    String uploadId,
    PosixMetadata uploadMetadata,
    String etag,
    String scratch,
    boolean isStreaming,
    boolean isPublishing,
    boolean isExclusive) {

  /** The components of a pending upload that is being made or changed. */
  public static final class Builder {
    public String tag = "";
    public long committedBytes;
    public long keptBytes;
    public long declaredBytes;
    public List<Long> writers = List.of();
    public PartLayout layout = PartLayout.equal(PartLayout.GROWING.firstBytes());
    public String uploadId = "";
    public PosixMetadata uploadMetadata = PosixMetadata.NONE;
    public String etag = "";
    public String scratch = "";
    public boolean isStreaming = true;
    public boolean isPublishing;
    public boolean isExclusive;

    public PendingUpload build() {
      return new PendingUpload(
          tag,
          committedBytes,
          keptBytes,
          declaredBytes,
          writers,
          layout,
          uploadId,
          uploadMetadata,
          etag,
          scratch,
          isStreaming,
          isPublishing,
          isExclusive);
    }
  }

  public PendingUpload with(Consumer<Builder> change) {
    var next = new Builder();
    next.tag = tag;
    next.committedBytes = committedBytes;
    next.keptBytes = keptBytes;
    next.declaredBytes = declaredBytes;
    next.writers = writers;
    next.layout = layout;
    next.uploadId = uploadId;
    next.uploadMetadata = uploadMetadata;
    next.etag = etag;
    next.scratch = scratch;
    next.isStreaming = isStreaming;
    next.isPublishing = isPublishing;
    next.isExclusive = isExclusive;
    change.accept(next);
    return next.build();
  }

  /** Returns how far the stored object and the uploaded parts reach. Beyond that are zeros. */
  public long remoteBytes() {
    return Math.max(committedBytes, keptBytes);
  }

  /** Returns the file's length, without the stream's uncommitted slices. */
  public long lengthBytes() {
    return Math.max(declaredBytes, remoteBytes());
  }
}

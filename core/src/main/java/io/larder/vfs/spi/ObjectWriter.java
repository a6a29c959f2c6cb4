package io.larder.vfs.spi;

import io.larder.cache.Retention;
import java.util.Optional;

/**
 * A {@link SliceWriter} that accepts only whole files, written in order.
 *
 * <p>A file's blocks are the parts of a <em>pending upload</em>. Every block but the last is full,
 * and no other client sees any of them until the upload is published. The state of a pending upload
 * survives the process, so that a successor can finish it.
 */
public interface ObjectWriter extends SliceWriter {
  /**
   * The progress of a pending upload.
   *
   * @param committedBytes the offset at which the committed slices end
   * @param keptBytes how many bytes of the stored object the upload begins with
   * @param process the id of the process that wrote last; 0 if unknown
   */
  record UploadProgress(long committedBytes, long keptBytes, long process) {}

  /** The file system's side of a file that is open for writing. */
  interface UploadOwner {

    /** Returns how the cache is to keep the file's blocks. */
    Retention retention();

    /** Publishes the pending upload now, if there is one. */
    void publish();
  }

  @Override
  default UploadPolicy uploadPolicy() {
    return UploadPolicy.OBJECT_PARTS;
  }

  @Override
  default Optional<ObjectWriter> objectWriter() {
    return Optional.of(this);
  }

  long maxLengthBytes();

  /** Returns the file's name, for use in messages. */
  String describe(long inode);

  /**
   * Called before a file is opened for writing. If the contents of this inode must not change, for
   * example because it {@code isOpen}, the name is given a new inode and the call fails with {@code
   * NO_SUCH_ENTRY}. The kernel then opens the new inode.
   */
  void prepareOpen(long inode, boolean isOpen);

  /** Registers that the file is open for writing. */
  void attach(long inode, UploadOwner owner);

  /** Registers that the file is no longer open for writing. */
  void detach(long inode);

  /**
   * Returns the progress of the file's pending upload, if it has one. A new file has one from the
   * start.
   */
  Optional<UploadProgress> pendingUpload(long inode);

  /**
   * Begins a pending upload. If it {@code continues} the stored object, it already contains that
   * object's full blocks, and the caller must write the remaining bytes again.
   */
  void beginUpload(long inode, boolean continues);

  /** Records which process wrote to the pending upload last. */
  void recordWriter(long inode, long process);

  /**
   * Completes the pending upload, which then becomes the file. All its slices must be committed
   * first.
   */
  void publish(long inode);

  /** Discards the pending upload. The name keeps its earlier contents, under another inode. */
  void abort(long inode);
}

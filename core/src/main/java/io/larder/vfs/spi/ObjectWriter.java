package io.larder.vfs.spi;

import io.larder.base.LarderException;
import io.larder.cache.Retention;
import java.lang.foreign.MemorySegment;
import java.time.Instant;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.function.Supplier;

/**
 * A {@link SliceWriter} that stores each file as one object. A file's changes are gathered in a
 * <em>pending upload</em>, and no other client sees any of them until that is published.
 *
 * <p>A pending upload begins as a <em>stream</em>: its bytes come in order, as the blocks of
 * slices, and each full block is uploaded at once. After {@link #stopStreaming} it takes changes at
 * any offset, and keeps them locally. Either way it survives the process.
 *
 * <p>The caller holds the file's {@linkplain #withLock lock} for every call that changes a pending
 * upload or reads from it, except for those of {@link SliceWriter}.
 */
public interface ObjectWriter extends SliceWriter {
  /**
   * The state of a pending upload.
   *
   * @param committedBytes the offset at which the stream's committed slices end
   * @param keptBytes how many bytes of the stored object the upload begins with
   * @param lengthBytes the file's length, without the stream's uncommitted slices
   * @param writers the processes that have written to it; 0 stands for an unknown one
   * @param isPublishing whether {@link #beginPublishing} was called
   * @param isExclusive whether the file was created with {@code O_EXCL}
   * @param isLinked false if the file has lost its name, and so will never be published
   */
  record UploadProgress(
      long committedBytes,
      long keptBytes,
      long lengthBytes,
      List<Long> writers,
      boolean isStreaming,
      boolean isPublishing,
      boolean isExclusive,
      boolean isLinked) {}

  /** What the back end needs of the file system's open files. */
  interface OpenFileAccess {
    List<Long> inodes();

    boolean isOpen(long inode);

    /** Returns the offset at which the file's uncommitted slices end, or 0 if it has none. */
    long uncommittedEnd(long inode);

    /** Returns how the cache is to keep the file's blocks. */
    Retention retention(long inode);

    /** Publishes the file's pending upload now, if it has one. */
    void publish(long inode);

    /** Makes the file show this time in place of that of its unstored writes. */
    void setModified(long inode, Instant time);

    /** Drops what the file system has cached about the inode. */
    void invalidate(long inode);

    /**
     * Returns whether the file is open. If so, {@link MetadataWriter#discard} is called at its last
     * close.
     */
    boolean keepUnlinked(long inode);
  }

  /** Reads from the stored object, and fills the buffer. */
  interface StoredBytes {
    void read(long offset, MemorySegment into);
  }

  @Override
  default UploadPolicy uploadPolicy() {
    return UploadPolicy.OBJECT_PARTS;
  }

  @Override
  default Optional<ObjectWriter> objectWriter() {
    return Optional.of(this);
  }

  /** Called once, before any other method. */
  void connect(OpenFileAccess openFiles);

  /** Takes over the pending uploads of the files that a predecessor had open. */
  void resume();

  /**
   * Called before a file is opened for writing. Fails with {@code NO_SUCH_ENTRY} if its name now
   * leads to another inode, which the kernel then opens.
   *
   * @param hasWriter whether it is open for writing already, so that the new handle joins that one
   */
  void prepareOpen(long inode, boolean hasWriter);

  /** Runs the action while nobody else changes, renames or removes the file. It is reentrant. */
  <T> T withLock(long inode, Supplier<T> action);

  /** Returns the state of the file's pending upload, if it has one. A new file has one at once. */
  Optional<UploadProgress> pendingUpload(long inode);

  /**
   * Begins a stream that continues the first {@code keptBytes} of the stored object, and discards
   * any earlier pending upload. It already contains the full blocks among those bytes, and the
   * caller must write the others again before it streams more.
   */
  void beginUpload(long inode, long keptBytes);

  /**
   * Called before each change. Fails if a file cannot be this long.
   *
   * @param process the process that makes the change, if that should publish it when it closes
   */
  void prepareChange(long inode, OptionalLong process, long end);

  /** Called before bytes are added to the stream. */
  void prepareStream(long inode);

  /** Ends the stream. The caller must then store its slices, before it changes anything else. */
  void stopStreaming(long inode);

  /** Changes bytes of a pending upload that is not a stream. They are borrowed. */
  void write(long inode, long offset, MemorySegment data);

  /** Makes a range read as zeros, in a pending upload that is not a stream. */
  void erase(long inode, long offset, long lengthBytes);

  /** Sets the length. That of a stream must not fall below what it has been given. */
  void resize(long inode, long lengthBytes);

  /**
   * Fills the buffer from the pending upload. The range must not include a block that has yet to be
   * {@linkplain #store stored}.
   *
   * @param streamedBytes the offset at which the stream's slices end, committed or not
   */
  void read(long inode, long offset, MemorySegment into, long streamedBytes, StoredBytes stored);

  /** Declares that the contents are final. The stream's last block may then be short. */
  void beginPublishing(long inode, Instant modified);

  /** Makes the pending upload the file's object. All its slices must be committed first. */
  void publish(long inode);

  /** Discards the pending upload. The name keeps its earlier contents, under another inode. */
  void abort(long inode, LarderException cause);
}

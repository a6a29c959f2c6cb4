package io.larder.vfs.spi;

import io.larder.cache.BlockKey;
import io.larder.vfs.model.LockKind;
import io.larder.vfs.model.RequestId;
import io.larder.vfs.model.UploadedSlice;
import java.lang.foreign.MemorySegment;
import java.time.Instant;
import java.util.List;
import java.util.Optional;

/**
 * Stores written data. A <em>slice</em> is a contiguous range of written bytes within one chunk. It
 * is stored as a series of blocks, and becomes part of its file when it is committed.
 */
public interface SliceWriter {
  /** Identifies a block by its slice and index, and gives the file offset of its first byte. */
  record BlockPosition(long sliceId, int index, long inode, long fileOffset) {}

  /** Returns the rules for uploading to this writer. The result never changes. */
  default UploadPolicy uploadPolicy() {
    return UploadPolicy.SLICES;
  }

  /** Returns the writer of whole objects, or nothing if files can be written at any offset. */
  default Optional<ObjectWriter> objectWriter() {
    return Optional.empty();
  }

  /** Returns the size of every block of a slice except the last. */
  int blockBytes();

  /** Returns the id for a new slice, which is never 0. */
  long newSlice();

  /**
   * Stores a block. Returns once the block is durable and can be read by the returned key. The
   * bytes are borrowed.
   */
  BlockKey store(BlockPosition position, MemorySegment block);

  /** Returns the key that {@link #store} returned, or would return, for a block. */
  BlockKey keyOf(long sliceId, int index, int lengthBytes);

  /**
   * Adds the slices to the file atomically, in the given order. Fails with {@code LOCKS_LOST}
   * unless this mount has a lock of each kind in {@code held} on the file.
   */
  void commit(
      RequestId id, long inode, List<UploadedSlice> slices, Instant modified, List<LockKind> held);

  /** Deletes, in the background, any stored blocks of a slice that certainly was not committed. */
  void abandon(long sliceId, int lengthBytes);

  /** Reports that a reader found this chunk to be fragmented. */
  void suggestCompaction(long inode, long chunk);

  /**
   * Returns whether all blocks of an uncommitted slice still exist. {@code gc} deletes such blocks
   * once they are old.
   */
  default boolean isStillStored(UploadedSlice slice) {
    return true;
  }
}

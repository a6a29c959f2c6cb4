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
 * Where written bytes go: into a slice of blocks, which becomes part of a file once all are stored.
 */
public interface SliceWriter {
  /** Which block of which slice, and where its first byte is in its file. */
  record Place(long sliceId, int index, long inode, long fileOffset) {}

  /** Returns the rules for uploading to this writer. The result never changes. */
  default UploadPolicy uploadPolicy() {
    return UploadPolicy.SLICES;
  }

  /** Returns the writer of whole objects, or nothing if files can be written at any offset. */
  default Optional<ObjectWriter> objectWriter() {
    return Optional.empty();
  }

  int blockBytes();

  long newSlice();

  /** Returns once the block is durable, and can be read by the key. The bytes are borrowed. */
  BlockKey store(Place place, MemorySegment block);

  BlockKey keyOf(long sliceId, int index, int lengthBytes);

  /**
   * Adds the slices in one step, in this order. Fails with {@code LOCKS_LOST} unless this mount has
   * locks of each kind in {@code held} on the file.
   */
  void commit(
      RequestId id, long inode, List<UploadedSlice> slices, Instant modified, List<LockKind> held);

  /** Deletes, soon, whichever blocks were stored of a slice that is certainly in no file. */
  void abandon(long sliceId, int lengthBytes);

  /** A window that a reader found to be in many pieces. */
  void suggestCompaction(long inode, long window);

  /**
   * Whether the blocks of a slice that is not yet committed are all there. {@code gc} takes old
   * ones.
   */
  default boolean isStillStored(UploadedSlice slice) {
    return true;
  }
}

package io.larder.backend.volume.meta;

import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRef;
import io.larder.vfs.model.Allocation;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.LockKind;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.RequestId;
import io.larder.vfs.model.UploadedSlice;
import java.time.Instant;
import java.util.List;
import java.util.function.BiConsumer;
import org.jspecify.annotations.Nullable;

/**
 * Changes attributes and the slices that make up files, and frees slices, with the guarantees of
 * {@link MetaWriter}.
 */
public interface DataWriter {
  /** Is notified, on the caller's thread, of the follow-up work that a committed change causes. */
  interface CommitListener {
    /**
     * Nothing refers to these slices any more. Delete their objects, and then {@link #forget} them.
     */
    void freed(List<SliceRef> slices);

    /** The chunk now has this many records, and may need compaction. */
    void chunkGrew(long inode, long index, int records);
  }

  /** The target's attributes after a copy, and the number of bytes copied. */
  record CopyResult(Attributes target, long bytes) {}

  /**
   * A truncation frees the chunks past the new length at once, whereas JuiceFS leaves them for
   * {@code gc}. A file in the trash can be changed only if it {@code isOpen}.
   */
  Attributes setAttributes(
      @Nullable RequestId id, long inode, AttributeChange change, boolean isOpen);

  Attributes allocate(@Nullable RequestId id, long inode, Allocation range);

  /**
   * Adds uploaded slices to a file, in order. {@code held} lists the kinds of lock under which they
   * were written; the commit fails with {@code LOCKS_LOST} if the session has lost any of them.
   */
  Attributes commit(
      @Nullable RequestId id,
      long inode,
      List<UploadedSlice> slices,
      Instant modified,
      List<LockKind> held);

  /** Makes the target refer to the source's slices. It may copy fewer bytes than were asked for. */
  CopyResult copy(
      @Nullable RequestId id,
      long source,
      long sourceOffset,
      long target,
      long targetOffset,
      long bytes);

  /**
   * Commits a compaction: replaces a chunk's first records with {@code kept} pieces of the old
   * slices and {@code fresh} slices. Returns false, and changes nothing, unless the chunk still
   * begins with {@code old}.
   */
  boolean replaceRecords(
      long inode, long index, List<Slice> old, List<Slice> kept, List<Slice> fresh);

  /**
   * Deletes a file that the session has kept since its last link was removed, and frees its chunks.
   */
  void discard(long session, long inode);

  /** Frees the chunks of files that were deleted by this time, but whose client did not finish. */
  void freeDeletedFiles(Instant deletedBefore);

  /** Frees a chunk, unless its file exists. */
  void freeOrphan(long inode, long index);

  /** Releases the references of the {@link MetaScanner.DelayedSlices} with this id. */
  void freeDelayed(String id);

  /**
   * Removes the stored reference counts of those slices that have exactly one reference, which is
   * the default. If their objects were {@code deleted}, also removes those of slices that have
   * none.
   */
  void forget(List<SliceRef> slices, boolean deleted);

  /**
   * Removes a directory's whole tree in batches, even if it is immutable. Nothing goes to the
   * trash, but the slices are delayed for as long as the trash would keep them. The first batch
   * removes the directory's extended attributes, and ends any {@linkplain CopyWriter copy} into it.
   *
   * @param expected nothing is removed unless the name has this inode; 0 stands for any
   * @param unlink must remove a file that is too large for a batch, given its directory and name
   */
  void purge(long parent, Name name, long expected, BiConsumer<Long, Name> unlink);
}

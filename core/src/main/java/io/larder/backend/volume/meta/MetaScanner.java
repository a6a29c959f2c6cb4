package io.larder.backend.volume.meta;

import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.format.SpaceUsage;
import io.larder.vfs.model.Attributes;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import java.util.function.LongConsumer;
import java.util.function.ObjLongConsumer;

/**
 * The reads that only {@code gc}, {@code fsck}, {@code dump} and the periodic cleanup need.
 *
 * <p>A scan streams its records and takes no snapshot. It visits every record that exists
 * throughout, and may visit one twice unless its method says otherwise. It fails if the database
 * restarts or fails over meanwhile, because {@code gc} must never mistake a partial scan for a
 * whole one.
 */
public interface MetaScanner {
  /** A chunk's records, oldest first. A chunk is an orphan if its file no longer exists. */
  record StoredChunk(long inode, long index, List<Slice> records, boolean isOrphan) {}

  /**
   * Slices that one change removed from a file. They are kept for as long as the trash is, so that
   * a backup of the metadata stays complete.
   *
   * @param id identifies the record for {@link DataWriter#freeDelayed}
   * @param removedEpochSecond when they were removed; empty if the stored time is malformed
   */
  record DelayedSlices(String id, OptionalLong removedEpochSecond, List<SliceRef> slices) {}

  /**
   * What a dump needs of a node besides its {@link io.larder.backend.volume.format.InodeRecord}.
   */
  interface NodeContents {
    /** For a symbolic link, its target, which is empty if it is missing. */
    byte[] linkTarget();

    /** For a regular file, the records of its first chunk. */
    List<Slice> firstChunk();

    boolean hasXattrs();

    /** Visits each name and value. If there are many, this reads them a page at a time. */
    void forEachXattr(BiConsumer<byte[], byte[]> visitor);
  }

  /** Visits the number of every stored inode, whether or not a directory holds it. */
  void forEachInode(LongConsumer visitor);

  /** Visits every stored chunk once. */
  void forEachChunk(Consumer<StoredChunk> visitor);

  void forEachDelayedSlices(Consumer<DelayedSlices> visitor);

  /**
   * Visits each slice that has a stored count, with its number of references. A slice with 0 or
   * fewer is waiting for its objects to be deleted. A slice in use that has no stored count has one
   * reference.
   */
  void forEachReferenceCount(ObjLongConsumer<SliceRef> visitor);

  /** Visits the files that any session keeps although they have no link. */
  void forEachUnlinkedFile(LongConsumer visitor);

  /** Returns the top directories of the clones that a JuiceFS client has not yet attached. */
  List<Long> detachedDirectories();

  /** Whether there is anything in the trash, any deleted file with chunks, or any delayed slice. */
  boolean hasCleanupWork();

  /** Reads these counters in one round trip. A counter that is not stored is 0. */
  Map<VolumeCounter, Long> counters(VolumeCounter... counters);

  /** Returns the name under which the user would find the counter in the database. */
  String nameOf(VolumeCounter counter);

  /** Returns the stored usage of a directory's direct entries, or empty if it is unknown. */
  Optional<SpaceUsage> directoryStatistics(long directory);

  boolean hasLinkTarget(long inode);

  /** Returns a chunk's records, oldest first, whether or not its file exists. */
  List<Slice> chunkRecords(long inode, long index);

  /**
   * Reads the contents of these nodes in one round trip, and returns them in the same order. Fails
   * with {@code TOO_LARGE} if they do not fit in memory; the caller can then ask for fewer.
   */
  List<NodeContents> contentsOf(List<Attributes> nodes);
}

package io.larder.backend.volume.meta;

import io.larder.backend.volume.format.Acl;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.format.SpaceUsage;
import io.larder.vfs.model.Name;
import java.util.List;
import java.util.Map;

/**
 * Sets one stored record to a value, with none of the checks and accounting of a {@link
 * MetaWriter}. Only {@code load} and {@code fsck --repair} write this way. Applying a write twice
 * does no harm.
 */
public sealed interface RecordWrite {
  record SetInode(InodeRecord node) implements RecordWrite {}

  record SetEntry(long directory, Name name, InodeRecord node) implements RecordWrite {}

  /** Replaces the directories that hold a hard-linked inode, and the number of links in each. */
  record SetParents(long inode, Map<Long, Long> linksByParent) implements RecordWrite {}

  @SuppressWarnings("ArrayRecordComponent") // Writes are never compared.
  record SetLinkTarget(long inode, byte[] target) implements RecordWrite {}

  @SuppressWarnings("ArrayRecordComponent") // Writes are never compared.
  record SetXattr(long inode, byte[] name, byte[] value) implements RecordWrite {}

  record SetAcl(int id, Acl acl) implements RecordWrite {}

  /** Replaces a chunk's records, oldest first. There is at least one. */
  record SetChunk(long inode, long index, List<Slice> records) implements RecordWrite {}

  record SetReferences(SliceRef slice, long references) implements RecordWrite {}

  /** Sets the usage of a directory's direct entries. */
  record SetStatistics(long directory, SpaceUsage usage) implements RecordWrite {}

  record SetQuotaLimits(long directory, long maxBytes, long maxInodes) implements RecordWrite {}

  record SetQuotaUsedSpace(long directory, long bytes) implements RecordWrite {}

  record SetQuotaUsedInodes(long directory, long inodes) implements RecordWrite {}

  record SetCounter(VolumeCounter counter, long value) implements RecordWrite {}

  record SetRestoreRecord(String id, String text) implements RecordWrite {}
}

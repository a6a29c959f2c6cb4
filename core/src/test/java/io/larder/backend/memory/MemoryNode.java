package io.larder.backend.memory;

import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import io.larder.vfs.spi.Extent;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/** One inode of a {@link MemoryTree}. */
final class MemoryNode {
  private static final int DIRECTORY_BYTES = 4096;

  final long inode;
  final FileType type;
  final int device;
  final Name target;
  final Map<Name, MemoryNode> children = new LinkedHashMap<>();
  final Map<Name, byte[]> xattrs = new LinkedHashMap<>();
  int mode;
  int uid;
  int gid;
  int links;
  long parent;
  long lengthBytes;
  Instant accessed;
  Instant modified;
  Instant changed;

  /** Sorted by offset, and not overlapping. */
  private final List<Extent> extents = new ArrayList<>();

  MemoryNode(long inode, long parent, NewNode node, Instant now) {
    this.inode = inode;
    this.parent = parent;
    type = node.type();
    device = node.device();
    target = node.target();
    mode = node.mode() & 07777 & (type == FileType.SYMLINK ? ~0 : ~node.umask());
    uid = node.uid();
    gid = node.gid();
    links = isDirectory() ? 2 : 1;
    lengthBytes = isDirectory() ? DIRECTORY_BYTES : target.bytes().length;
    accessed = now;
    modified = now;
    changed = now;
  }

  boolean isDirectory() {
    return type == FileType.DIRECTORY;
  }

  Attributes attributes() {
    return new Attributes(
        inode,
        type,
        mode,
        uid,
        gid,
        accessed,
        modified,
        changed,
        links,
        lengthBytes,
        device,
        parent);
  }

  /** Sets the modification time. Clients detect new contents by it, so it always changes. */
  void modify(Instant time) {
    modified = time.equals(modified) ? time.plusNanos(1) : time;
  }

  /** Returns the parts of the extents that lie within a range. */
  List<Extent> extents(long from, long until) {
    var parts = new ArrayList<Extent>();
    for (Extent extent : extents) {
      long start = Math.max(from, extent.fileOffset());
      long end = Math.min(until, extent.end());
      if (start < end) {
        int skipped = (int) (start - extent.fileOffset());
        parts.add(
            new Extent(start, (int) (end - start), extent.block(), extent.blockOffset() + skipped));
      }
    }
    return parts;
  }

  void erase(long from, long until) {
    List<Extent> kept = extents(0, from);
    kept.addAll(extents(until, Long.MAX_VALUE));
    extents.clear();
    extents.addAll(kept);
  }

  void put(Extent extent) {
    erase(extent.fileOffset(), extent.end());
    extents.add(extent);
    extents.sort(Comparator.comparingLong(Extent::fileOffset));
    lengthBytes = Math.max(lengthBytes, extent.end());
  }
}

package io.larder.fuse.invalidation;

import static java.lang.foreign.ValueLayout.JAVA_LONG;

import io.larder.vfs.model.Attributes;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.VarHandle;

/**
 * Records, for each file, which version's attributes and pages the kernel may hold.
 *
 * <p>The table is in shared memory, has a fixed size, and is indexed by the inode's low bits.
 * Inodes are allocated in sequence, so they rarely collide, and only the part in use takes memory.
 * A version is a hash that includes its inode, so a collision reads as a change. That costs the
 * kernel's cached pages and nothing else.
 */
public final class KernelCache {
  private static final int FILES = 1 << 21;
  public static final long TABLE_BYTES = 2L * Long.BYTES * FILES;

  private static final VarHandle CELL = JAVA_LONG.varHandle();
  private static final long UNKNOWN = 0;

  /**
   * The kernel may hold any of several versions. Real versions are odd numbers, so none equals
   * this.
   */
  private static final long MIXED = 2;

  private final MemorySegment table;
  private final boolean isOneVersion;
  private final KernelLengths lengths;

  /**
   * If each inode {@code isOneVersion}, as in a bucket, all that the kernel holds is current and
   * the table is not used.
   */
  public KernelCache(MemorySegment table, boolean isOneVersion, KernelLengths lengths) {
    this.lengths = lengths;
    this.isOneVersion = isOneVersion;
    this.table = table;
  }

  public KernelLengths lengths() {
    return lengths;
  }

  /**
   * Records a reply with attributes. If two replies cross, the kernel may keep either, so a second
   * version makes the row {@link #MIXED}.
   */
  public void attributesSent(Attributes file) {
    if (!isOneVersion && !hasSeen(file.inode())) {
      lengths.firstSeen(file);
    }
    lengths.of(file.inode()).mayBecome(file.lengthBytes());
    if (isOneVersion) {
      return;
    }
    long version = file.version();
    long before = (long) CELL.compareAndExchange(table, attributesAt(file), UNKNOWN, version);
    if (before != UNKNOWN && before != version) {
      CELL.setVolatile(table, attributesAt(file), MIXED);
    }
  }

  /**
   * Replaces {@link #attributesSent} on a watched mount. Returns whether another version was sent
   * before.
   */
  boolean replaceVersion(Attributes file) {
    long before = (long) CELL.getVolatile(table, attributesAt(file));
    boolean hasChanged = before != UNKNOWN && before != file.version();
    if (hasChanged) {
      markChanged(file.inode());
    }
    long replaced = (long) CELL.getAndSet(table, attributesAt(file), file.version());
    return hasChanged || (replaced != UNKNOWN && replaced != file.version());
  }

  /**
   * Records on a watched mount that a file has changed. The mark is never cleared, as nothing
   * confirms there that its old pages are gone.
   */
  void markChanged(long inode) {
    CELL.setVolatile(table, rowOf(inode) + Long.BYTES, MIXED);
  }

  boolean hasEverChanged(long inode) {
    return (long) CELL.getVolatile(table, rowOf(inode) + Long.BYTES) == MIXED;
  }

  /** Returns false only if the kernel has never had the file's attributes. */
  boolean hasSeen(long inode) {
    return (long) CELL.getVolatile(table, rowOf(inode)) != UNKNOWN;
  }

  boolean hasAttributes(Attributes file) {
    return isOneVersion || (long) CELL.getVolatile(table, attributesAt(file)) == file.version();
  }

  /** Records that any other attributes which the kernel had of the file were invalidated. */
  void attributesInvalidated(Attributes file) {
    CELL.setVolatile(table, attributesAt(file), file.version());
  }

  public boolean hasPages(Attributes file) {
    return isOneVersion
        || (long) CELL.getVolatile(table, attributesAt(file) + Long.BYTES) == file.version();
  }

  /**
   * Records that the kernel has finished an open of this version, which dropped all older pages.
   */
  public void pagesDropped(Attributes file) {
    CELL.setVolatile(table, attributesAt(file) + Long.BYTES, file.version());
  }

  /**
   * The kernel has pages and a length that no stored version may ever have. If the write is lost,
   * the file keeps its version, so the version alone would not show that they are wrong.
   */
  public void writtenLocally(long inode) {
    if (!isOneVersion) {
      CELL.setVolatile(table, rowOf(inode), MIXED);
      CELL.setVolatile(table, rowOf(inode) + Long.BYTES, UNKNOWN);
    }
  }

  private static long attributesAt(Attributes file) {
    return rowOf(file.inode());
  }

  private static long rowOf(long inode) {
    return (inode & (FILES - 1)) * 2 * Long.BYTES;
  }
}

package io.larder.fuse.invalidation;

import static java.lang.foreign.ValueLayout.JAVA_LONG;

import io.larder.vfs.model.Attributes;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.VarHandle;

/**
 * Remembers, for each file, which version's attributes and pages the kernel may hold.
 *
 * <p>The table is fixed in size and indexed by the inode's low bits. Inodes are handed out in
 * sequence, so they rarely collide and only the part in use takes memory. A version covers its
 * inode, so a collision reads as "changed", which costs the kernel's cache and nothing else.
 */
public final class KernelCache {
  private static final int FILES = 1 << 21;
  public static final long TABLE_BYTES = 2L * Long.BYTES * FILES;

  private static final VarHandle CELL = JAVA_LONG.varHandle();
  private static final long UNKNOWN = 0;

  /** Versions are odd. */
  private static final long MIXED = 2;

  private final MemorySegment table;
  private final boolean isOneVersion;
  private final KernelLengths lengths;

  /**
   * Where an inode {@code isOneVersion}, all that the kernel has is current, and the table is not
   * used.
   */
  public KernelCache(MemorySegment table, boolean isOneVersion, KernelLengths lengths) {
    this.lengths = lengths;
    this.isOneVersion = isOneVersion;
    this.table = table;
  }

  public KernelLengths lengths() {
    return lengths;
  }

  /** Of two answers that cross, the kernel may keep either, so a change is never taken as seen. */
  public void attributesSent(Attributes file) {
    if (!isOneVersion && !hasSeen(file.inode())) {
      lengths.introduce(file);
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
   * Where opens are not seen, in place of {@link #attributesSent}. Returns whether another version
   * was sent before.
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

  /** Where opens are not seen. Nobody confirms that pages are gone, so the mark stays. */
  void markChanged(long inode) {
    CELL.setVolatile(table, rowOf(inode) + Long.BYTES, MIXED);
  }

  boolean hasEverChanged(long inode) {
    return (long) CELL.getVolatile(table, rowOf(inode) + Long.BYTES) == MIXED;
  }

  /** False only if the kernel was never told of the file. */
  boolean hasSeen(long inode) {
    return (long) CELL.getVolatile(table, rowOf(inode)) != UNKNOWN;
  }

  boolean hasAttributes(Attributes file) {
    return isOneVersion || (long) CELL.getVolatile(table, attributesAt(file)) == file.version();
  }

  /** The kernel was made to drop whatever other attributes it had. */
  void attributesDropped(Attributes file) {
    CELL.setVolatile(table, attributesAt(file), file.version());
  }

  public boolean hasPages(Attributes file) {
    return isOneVersion
        || (long) CELL.getVolatile(table, attributesAt(file) + Long.BYTES) == file.version();
  }

  /** An open of this version has ended in the kernel, so no older page is left. */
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

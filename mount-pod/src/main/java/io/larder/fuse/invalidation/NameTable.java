package io.larder.fuse.invalidation;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import io.larder.vfs.model.Name;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.VarHandle;
import java.util.List;
import java.util.function.Consumer;
import java.util.stream.IntStream;
import java.util.stream.LongStream;

/**
 * The names that the kernel may keep for a long time, so that they can be invalidated when their
 * files change. The table is in shared memory, because a new server must invalidate them all: it
 * may have missed changes.
 *
 * <p>A row is free once its timeout has passed, so nothing is ever removed and no reference is
 * counted. Rows are found by the inode's low bits, and only the pages in use take memory.
 */
public final class NameTable {
  private static final int ROW_BYTES = 128;
  private static final int MAX_ROWS = 1 << 24;
  public static final long TABLE_BYTES = (1L + MAX_ROWS) * ROW_BYTES;

  /** The table takes at most one byte for this many of the memory limit. */
  private static final int LIMIT_PER_BYTE = 32;

  private static final int PROBES = 8;
  private static final long UNTIL_AT = 0;
  private static final long INODE_AT = 8;
  private static final long DIRECTORY_AT = 16;
  private static final long LENGTH_AT = 24;
  private static final long NAME_AT = 25;

  /**
   * One mark says whether any of this many rows was ever used, so that a scan touches no unused
   * page.
   */
  private static final int ROWS_PER_MARK = 32;

  public static final long MARKS_BYTES = MAX_ROWS / ROWS_PER_MARK;

  /** A name of a file. */
  record Entry(long inode, long directory, Name name) {}

  private final MemorySegment table;
  private final MemorySegment marks;
  private final int rows;

  /** The mount's first server chooses the number of rows, and stores it in front of them. */
  public NameTable(MemorySegment memory, MemorySegment marks, long limitBytes) {
    if (memory.get(JAVA_INT, 0) == 0) {
      memory.set(
          JAVA_INT,
          0,
          Math.clamp(
              Long.highestOneBit(limitBytes / LIMIT_PER_BYTE / ROW_BYTES),
              ROWS_PER_MARK,
              MAX_ROWS));
    }
    this.rows = memory.get(JAVA_INT, 0);
    this.table = memory.asSlice(ROW_BYTES);
    this.marks = marks;
  }

  private long rowAt(long inode, int probe) {
    return ((inode + probe) & (rows - 1)) * ROW_BYTES;
  }

  private boolean isLive(long row, long nowNanos) {
    long until = table.get(JAVA_LONG, row + UNTIL_AT);
    return until != 0 && until - nowNanos > 0;
  }

  /** Returns false if the inode's rows are all taken, or the name is too long. */
  synchronized boolean put(Entry entry, long nowNanos, long untilNanos) {
    byte[] name = entry.name().bytes();
    long free = -1;
    for (int probe = 0; probe < PROBES && name.length <= ROW_BYTES - NAME_AT; probe++) {
      long row = rowAt(entry.inode(), probe);
      if (!isLive(row, nowNanos)) {
        free = free < 0 ? row : free;
      } else if (table.get(JAVA_LONG, row + INODE_AT) == entry.inode()
          && entryAt(row).equals(entry)) {
        table.set(JAVA_LONG, row + UNTIL_AT, untilNanos);
        return true;
      }
    }
    if (free >= 0) {
      marks.set(JAVA_BYTE, free / ROW_BYTES / ROWS_PER_MARK, (byte) 1);
      table.set(JAVA_LONG, free + INODE_AT, entry.inode());
      table.set(JAVA_LONG, free + DIRECTORY_AT, entry.directory());
      table.set(JAVA_BYTE, free + LENGTH_AT, (byte) name.length);
      MemorySegment.copy(name, 0, table, JAVA_BYTE, free + NAME_AT, name.length);
      VarHandle.storeStoreFence();
      table.set(JAVA_LONG, free + UNTIL_AT, untilNanos);
    }
    return free >= 0;
  }

  private Entry entryAt(long row) {
    return new Entry(
        table.get(JAVA_LONG, row + INODE_AT),
        table.get(JAVA_LONG, row + DIRECTORY_AT),
        new Name(
            table
                .asSlice(row + NAME_AT, table.get(JAVA_BYTE, row + LENGTH_AT))
                .toArray(JAVA_BYTE)));
  }

  private LongStream rowsOf(long inode, long nowNanos) {
    return IntStream.range(0, PROBES)
        .mapToLong(probe -> rowAt(inode, probe))
        .filter(row -> isLive(row, nowNanos) && table.get(JAVA_LONG, row + INODE_AT) == inode);
  }

  synchronized List<Entry> entriesOf(long inode, long nowNanos) {
    return rowsOf(inode, nowNanos).mapToObj(this::entryAt).toList();
  }

  /** The time until the last of the inode's rows expires. */
  synchronized long nanosLeft(long inode, long nowNanos) {
    return rowsOf(inode, nowNanos)
        .map(row -> table.get(JAVA_LONG, row + UNTIL_AT) - nowNanos)
        .max()
        .orElse(0);
  }

  /** The visitor runs outside the lock. */
  void forEach(long nowNanos, Consumer<Entry> visitor) {
    for (int mark = 0; mark < rows / ROWS_PER_MARK; mark++) {
      entriesIn(mark, nowNanos).forEach(visitor);
    }
  }

  private synchronized List<Entry> entriesIn(int mark, long nowNanos) {
    return marks.get(JAVA_BYTE, mark) == 0
        ? List.of()
        : LongStream.range((long) mark * ROWS_PER_MARK, (mark + 1L) * ROWS_PER_MARK)
            .map(row -> row * ROW_BYTES)
            .filter(row -> isLive(row, nowNanos))
            .mapToObj(this::entryAt)
            .toList();
  }
}

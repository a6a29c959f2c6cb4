package io.larder.os.shm;

import static java.lang.foreign.ValueLayout.JAVA_LONG;

import java.lang.foreign.MemorySegment;
import java.lang.invoke.VarHandle;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.OptionalInt;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.stream.IntStream;

/**
 * A table of rows of numbers in shared memory. A row is in use while its first number is not 0.
 * That number is written last, so a crash leaves no half row, and each change becomes visible after
 * all that its thread wrote before. Only rows that were ever used take memory.
 */
public final class SharedTable {
  private static final VarHandle CELL = JAVA_LONG.varHandle();

  private final SharedFile file;
  private final MemorySegment memory;
  private final int capacity;
  private final int width;
  private final Deque<Integer> free = new ArrayDeque<>();

  /** Takes the file's next region. */
  public SharedTable(SharedFile file, int capacity, int width) {
    this.file = file;
    this.capacity = capacity;
    this.width = width;
    this.memory = file.nextRegion((1 + (long) capacity * width) * Long.BYTES).map();
    IntStream.range(0, everUsed())
        .filter(row -> memory.get(JAVA_LONG, offsetOf(row)) == 0)
        .forEach(free::add);
  }

  /** Returns the row, or nothing if the table is full. */
  public OptionalInt add(long... values) {
    return add(values[0], MemorySegment.ofArray(values).asSlice(Long.BYTES));
  }

  /** Adds a row from its first number and the bytes after it, which need not fill the row. */
  public synchronized OptionalInt add(long first, MemorySegment rest) {
    if (free.isEmpty() && everUsed() < capacity) {
      free.push(everUsed());
      memory.set(JAVA_LONG, 0, everUsed() + 1L);
    }
    Integer row = free.poll();
    if (row == null) {
      return OptionalInt.empty();
    }
    restOf(row).copyFrom(rest);
    set(row, 0, first);
    return OptionalInt.of(row);
  }

  /** The bytes after a row's first number. They are borrowed. */
  public MemorySegment restOf(int row) {
    return memory.asSlice(offsetOf(row) + Long.BYTES, (width - 1L) * Long.BYTES);
  }

  /** The numbers of the rows that are in use. */
  public synchronized int[] inUse() {
    return IntStream.range(0, everUsed())
        .filter(row -> memory.get(JAVA_LONG, offsetOf(row)) != 0)
        .toArray();
  }

  public void set(int row, int column, long value) {
    file.beforeStore();
    CELL.setVolatile(memory, offsetOf(row) + (long) column * Long.BYTES, value);
  }

  public synchronized void remove(int row) {
    set(row, 0, 0);
    free.push(row);
  }

  /** The rows that are in use, by row number. */
  public synchronized SortedMap<Integer, long[]> rows() {
    var rows = new TreeMap<Integer, long[]>();
    for (int row : inUse()) {
      rows.put(row, memory.asSlice(offsetOf(row), (long) width * Long.BYTES).toArray(JAVA_LONG));
    }
    return rows;
  }

  private int everUsed() {
    return (int) memory.get(JAVA_LONG, 0);
  }

  private long offsetOf(int row) {
    return (1 + (long) row * width) * Long.BYTES;
  }
}

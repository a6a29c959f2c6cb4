package io.larder.base;

import java.util.stream.IntStream;
import java.util.stream.LongStream;

/**
 * A hash table from a key to a fixed number of {@code long} columns. Keys must not be 0. It is
 * stored in one array, because a volume has too many files and slices to keep an object for each.
 */
public final class LongTable {
  private final int width;
  private long[] cells;
  private int rows;

  public LongTable(int columns) {
    width = 1 + columns;
    cells = new long[1024 * width];
  }

  public boolean contains(long key) {
    return cells[rowOf(key)] != 0;
  }

  /** Returns the value, or 0 if the key has no row. */
  public long get(long key, int column) {
    return cells[rowOf(key) + 1 + column];
  }

  public void set(long key, int column, long value) {
    add(key);
    cells[rowOf(key) + 1 + column] = value;
  }

  public void increment(long key, int column) {
    set(key, column, get(key, column) + 1);
  }

  /** Adds a row of zeros. Returns false if the key already has a row. */
  public boolean add(long key) {
    if (contains(key)) {
      return false;
    }
    if (++rows > cells.length / width * 3L / 4) {
      grow();
    }
    cells[rowOf(key)] = key;
    return true;
  }

  public int size() {
    return rows;
  }

  public LongStream keys() {
    return IntStream.range(0, cells.length / width)
        .mapToLong(row -> cells[row * width])
        .filter(key -> key != 0);
  }

  private int rowOf(long key) {
    int mask = cells.length / width - 1;
    int row = (int) Hashing.mix(0, key) & mask;
    while (cells[row * width] != 0 && cells[row * width] != key) {
      row = (row + 1) & mask;
    }
    return row * width;
  }

  private void grow() {
    long[] old = cells;
    if (old.length > Integer.MAX_VALUE / 2
        || 3L * old.length * Long.BYTES > Runtime.getRuntime().maxMemory() / 2) {
      throw new LarderException(
          Reason.OVERLOADED,
          "the volume has too many files or slices (over "
              + rows
              + ") for this heap; set LARDER_JAVA_OPTS=-Xmx…");
    }
    cells = new long[2 * old.length];
    for (int at = 0; at < old.length; at += width) {
      if (old[at] != 0) {
        System.arraycopy(old, at, cells, rowOf(old[at]), width);
      }
    }
  }
}

package io.larder.cache.eviction;

import io.larder.cache.BlockId;
import io.larder.cache.pin.PinSets;

/**
 * A hash table of blocks by id, in which each block is also in one {@link EvictionQueue}, ordered
 * from oldest to newest. It is off the heap, with 52 bytes and no Java object for each block.
 *
 * <p>A block is identified by the number of its row. The first rows are the heads of the queues.
 * The table grows by linear hashing, which splits one bucket for each new row, so no call ever
 * rehashes the whole table. This class is not thread-safe.
 */
final class BlockTable {
  static final int NONE = -1;
  static final int FIRST_ROW = EvictionQueue.BY_NUMBER.size();

  /** A flag: the scan that is under way has not yet found the block's file. */
  static final int UNSEEN = 1 << 3;

  /** A flag: the block's class or last use has changed since it was saved to its file. */
  static final int UNSAVED = 1 << 4;

  /** A flag: the block was cached by a write, and has not been read since. */
  static final int UNREAD = 1 << 5;

  private static final int ROW_BYTES = 48;
  private static final int HIGH = 0;
  private static final int LOW = 8;
  private static final int CHAIN = 16;
  private static final int SIZE = 20;
  private static final int OLDER = 24;
  private static final int NEWER = 28;
  private static final int TICK = 32;
  private static final int SECONDS = 40;
  private static final int STATE = 44;
  private static final int QUEUE_MASK = 7;
  private static final int PINS_SHIFT = 6;

  private final OffHeapArray rows = new OffHeapArray();
  private final OffHeapArray buckets = new OffHeapArray();
  private final long[] bytes = new long[FIRST_ROW];
  private final int[] counts = new int[FIRST_ROW];
  private int rowCount = FIRST_ROW;
  private int bucketCount = 1;
  private int freeRow;
  private int blocks;

  BlockTable() {
    rows.growTo((long) ROW_BYTES * FIRST_ROW);
    buckets.growTo(Integer.BYTES);
    for (int head = 0; head < FIRST_ROW; head++) {
      set(head, OLDER, head);
      set(head, NEWER, head);
    }
  }

  int find(BlockId id) {
    for (int row = buckets.getInt(bucketOf(id.low())); row != 0; row = get(row, CHAIN)) {
      if (rows.getLong(at(row, LOW)) == id.low() && rows.getLong(at(row, HIGH)) == id.high()) {
        return row;
      }
    }
    return NONE;
  }

  /** Adds a block that is not in the table, as the newest of its queue, and returns its row. */
  int add(BlockId id, int sizeBytes, EvictionQueue queue) {
    int row = freeRow;
    if (row != 0) {
      freeRow = get(row, CHAIN);
    } else {
      row = rowCount++;
      rows.growTo(at(rowCount, 0));
      splitBucket();
    }
    rows.setLong(at(row, HIGH), id.high());
    rows.setLong(at(row, LOW), id.low());
    set(row, SIZE, sizeBytes);
    set(row, STATE, 0);
    chain(row);
    link(row, queue, get(queue.number, OLDER));
    blocks++;
    return row;
  }

  void remove(int row) {
    unlink(row);
    long bucket = bucketOf(rows.getLong(at(row, LOW)));
    int before = buckets.getInt(bucket);
    if (before == row) {
      buckets.setInt(bucket, get(row, CHAIN));
    } else {
      while (get(before, CHAIN) != row) {
        before = get(before, CHAIN);
      }
      set(before, CHAIN, get(row, CHAIN));
    }
    set(row, SIZE, 0);
    set(row, CHAIN, freeRow);
    freeRow = row;
    blocks--;
  }

  private long bucketOf(long hash) {
    int round = Integer.highestOneBit(bucketCount);
    long bucket = hash & (2L * round - 1);
    return (bucket < bucketCount ? bucket : bucket - round) * Integer.BYTES;
  }

  private void splitBucket() {
    long split = (long) (bucketCount - Integer.highestOneBit(bucketCount)) * Integer.BYTES;
    bucketCount++;
    buckets.growTo((long) bucketCount * Integer.BYTES);
    int row = buckets.getInt(split);
    buckets.setInt(split, 0);
    while (row != 0) {
      int next = get(row, CHAIN);
      chain(row);
      row = next;
    }
  }

  private void chain(int row) {
    long bucket = bucketOf(rows.getLong(at(row, LOW)));
    set(row, CHAIN, buckets.getInt(bucket));
    buckets.setInt(bucket, row);
  }

  void makeNewest(int row, EvictionQueue queue) {
    unlink(row);
    link(row, queue, get(queue.number, OLDER));
  }

  void makeOldest(int row) {
    unlink(row);
    link(row, queue(row), queue(row).number);
  }

  private void link(int row, EvictionQueue queue, int older) {
    int newer = get(older, NEWER);
    set(row, OLDER, older);
    set(row, NEWER, newer);
    set(older, NEWER, row);
    set(newer, OLDER, row);
    set(row, STATE, (get(row, STATE) & ~QUEUE_MASK) | queue.number);
    bytes[queue.number] += size(row);
    counts[queue.number]++;
  }

  private void unlink(int row) {
    set(get(row, OLDER), NEWER, get(row, NEWER));
    set(get(row, NEWER), OLDER, get(row, OLDER));
    bytes[queue(row).number] -= size(row);
    counts[queue(row).number]--;
  }

  int oldest(EvictionQueue queue) {
    return counts[queue.number] == 0 ? NONE : get(queue.number, NEWER);
  }

  long bytes(EvictionQueue queue) {
    return bytes[queue.number];
  }

  long bytes() {
    long sum = 0;
    for (long queueBytes : bytes) {
      sum += queueBytes;
    }
    return sum;
  }

  int blocks(EvictionQueue queue) {
    return counts[queue.number];
  }

  int blocks() {
    return blocks;
  }

  /**
   * Returns the end of the used rows. A row from {@link #FIRST_ROW} up to the end is free if its
   * size is 0.
   */
  int endRow() {
    return rowCount;
  }

  BlockId id(int row) {
    return new BlockId(rows.getLong(at(row, HIGH)), rows.getLong(at(row, LOW)));
  }

  int size(int row) {
    return get(row, SIZE);
  }

  EvictionQueue queue(int row) {
    return EvictionQueue.BY_NUMBER.get(get(row, STATE) & QUEUE_MASK);
  }

  /** Returns the time of the last use, in ticks of the {@link WorkingSetDetector}. */
  long tick(int row) {
    return rows.getLong(at(row, TICK));
  }

  /** Returns the time of the last use, in seconds since 1970. */
  long seconds(int row) {
    return Integer.toUnsignedLong(get(row, SECONDS));
  }

  void setUsed(int row, long tick, long seconds) {
    rows.setLong(at(row, TICK), tick);
    set(row, SECONDS, (int) seconds);
  }

  boolean has(int row, int flag) {
    return (get(row, STATE) & flag) != 0;
  }

  void setFlag(int row, int flag, boolean value) {
    set(row, STATE, value ? get(row, STATE) | flag : get(row, STATE) & ~flag);
  }

  /** Returns the number that {@link PinSets} has assigned to the block's set of pins. */
  int pins(int row) {
    return get(row, STATE) >>> PINS_SHIFT;
  }

  void setPins(int row, int pins) {
    set(row, STATE, (get(row, STATE) & ((1 << PINS_SHIFT) - 1)) | (pins << PINS_SHIFT));
  }

  private int get(int row, int field) {
    return rows.getInt(at(row, field));
  }

  private void set(int row, int field, int value) {
    rows.setInt(at(row, field), value);
  }

  private static long at(int row, int field) {
    return (long) row * ROW_BYTES + field;
  }
}

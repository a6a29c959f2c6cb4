package io.larder.cache.eviction;

import io.larder.cache.BlockId;

/**
 * Remembers when blocks that are not cached were last used.
 *
 * <p>Each block hashes to one cell, and overwrites what was there, so the table forgets gradually.
 * A cell holds only a fingerprint of the id, so about one look-up in a million is a false match.
 */
final class GhostTable {
  static final long UNKNOWN = 0;

  private static final int CELLS_PER_BLOCK = 3;
  private static final int MIN_CELLS = 8192;
  private static final int TICK_BITS = 44;
  private static final long TICK_MASK = (1L << TICK_BITS) - 1;

  private final OffHeapArray cells = new OffHeapArray();
  private long count;

  /**
   * Records a block's last use. The table grows with the number of cached blocks, and loses its
   * entries when it does.
   */
  void put(BlockId id, long tick, int cachedBlocks) {
    long wanted = Math.max(MIN_CELLS, (long) CELLS_PER_BLOCK * cachedBlocks);
    if (count < wanted / 2) {
      count = wanted;
      cells.growTo(count * Long.BYTES);
    }
    cells.setLong(cellOf(id), fingerprintOf(id) | (tick & TICK_MASK));
  }

  /** Removes the block, and returns the tick of its last use or {@link #UNKNOWN}. */
  long take(BlockId id) {
    long cell = count == 0 ? 0 : cells.getLong(cellOf(id));
    if (cell == 0 || (cell & ~TICK_MASK) != fingerprintOf(id)) {
      return UNKNOWN;
    }
    cells.setLong(cellOf(id), 0);
    return cell & TICK_MASK;
  }

  private long cellOf(BlockId id) {
    return Math.unsignedMultiplyHigh(id.low(), count) * Long.BYTES;
  }

  private static long fingerprintOf(BlockId id) {
    return id.high() << TICK_BITS;
  }
}

package io.larder.cache.eviction;

import io.larder.cache.BlockId;

/**
 * When blocks that are not cached were last used. It is a table of fixed cells in which a newer
 * block overwrites an older one, so it forgets gradually, and is wrong about one id in a million.
 */
final class GhostTable {
  static final long UNKNOWN = 0;

  private static final int CELLS_PER_BLOCK = 3;
  private static final int MIN_CELLS = 8192;
  private static final int STAMP_BITS = 44;
  private static final long STAMP_MASK = (1L << STAMP_BITS) - 1;

  private final OffHeapArray cells = new OffHeapArray();
  private long count;

  /** The table follows the number of cached blocks, and forgets what it knew when it grows. */
  void put(BlockId id, long stamp, int cachedBlocks) {
    long wanted = Math.max(MIN_CELLS, (long) CELLS_PER_BLOCK * cachedBlocks);
    if (count < wanted / 2) {
      count = wanted;
      cells.growTo(count * Long.BYTES);
    }
    cells.setLong(cellOf(id), markOf(id) | (stamp & STAMP_MASK));
  }

  /** Forgets the block, and returns its stamp. */
  long take(BlockId id) {
    long cell = count == 0 ? 0 : cells.getLong(cellOf(id));
    if (cell == 0 || (cell & ~STAMP_MASK) != markOf(id)) {
      return UNKNOWN;
    }
    cells.setLong(cellOf(id), 0);
    return cell & STAMP_MASK;
  }

  private long cellOf(BlockId id) {
    return Math.unsignedMultiplyHigh(id.low(), count) * Long.BYTES;
  }

  private static long markOf(BlockId id) {
    return id.high() << STAMP_BITS;
  }
}

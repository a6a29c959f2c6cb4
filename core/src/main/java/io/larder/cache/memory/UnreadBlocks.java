package io.larder.cache.memory;

import io.larder.base.metrics.WaitTimes;
import io.larder.cache.BlockId;
import java.util.LinkedHashMap;
import java.util.SequencedMap;

/**
 * Tracks blocks that were read ahead, and that moved from memory to disk before their reader
 * reached them. The first read of such a block from disk must count as a miss in the metrics.
 */
public final class UnreadBlocks {
  private static final int MAX_BLOCKS = 4096;

  private record Remainder(WaitTimes.On source, long lengthBytes) {}

  private final SequencedMap<BlockId, Remainder> remainders = new LinkedHashMap<>();

  /** Lets reads skip the lock in a warm cache, where there are no such blocks. */
  private volatile boolean isEmpty = true;

  synchronized void add(BlockId block, WaitTimes.On source, long unreadBytes) {
    if (remainders.size() == MAX_BLOCKS) {
      remainders.pollFirstEntry();
    }
    remainders.put(block, new Remainder(source, unreadBytes));
    isEmpty = false;
  }

  /**
   * Counts a read from the disk, and returns the source that the metrics should attribute it to.
   */
  public WaitTimes.On countRead(BlockId block, long lengthBytes) {
    if (isEmpty) {
      return WaitTimes.On.LOCAL;
    }
    synchronized (this) {
      Remainder remainder = remainders.remove(block);
      if (remainder != null && remainder.lengthBytes() > lengthBytes) {
        remainders.put(
            block, new Remainder(remainder.source(), remainder.lengthBytes() - lengthBytes));
      }
      isEmpty = remainders.isEmpty();
      return remainder == null ? WaitTimes.On.LOCAL : remainder.source();
    }
  }
}

package io.larder.cache.memory;

import io.larder.base.metrics.WaitTimes;
import io.larder.cache.BlockId;
import java.util.LinkedHashMap;
import java.util.SequencedMap;

/**
 * Blocks that were fetched ahead of a reader, and left memory for the disk before it came. Reading
 * them there is no hit.
 */
public final class UnreadBlocks {
  private static final int MAX_BLOCKS = 4096;

  private record Rest(WaitTimes.On source, long lengthBytes) {}

  private final SequencedMap<BlockId, Rest> rests = new LinkedHashMap<>();

  /** Spares a warm cache the lock. */
  private volatile boolean isEmpty = true;

  synchronized void add(BlockId block, WaitTimes.On source, long unreadBytes) {
    if (rests.size() == MAX_BLOCKS) {
      rests.pollFirstEntry();
    }
    rests.put(block, new Rest(source, unreadBytes));
    isEmpty = false;
  }

  /** Counts a read from the disk, and returns the level that it is owed to. */
  public WaitTimes.On countRead(BlockId block, long lengthBytes) {
    if (isEmpty) {
      return WaitTimes.On.LOCAL;
    }
    synchronized (this) {
      Rest rest = rests.remove(block);
      if (rest != null && rest.lengthBytes() > lengthBytes) {
        rests.put(block, new Rest(rest.source(), rest.lengthBytes() - lengthBytes));
      }
      isEmpty = rests.isEmpty();
      return rest == null ? WaitTimes.On.LOCAL : rest.source();
    }
  }
}

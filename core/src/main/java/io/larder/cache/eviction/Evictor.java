package io.larder.cache.eviction;

import io.larder.cache.BlockId;
import io.larder.cache.WarmupTarget;
import io.larder.config.EvictionPolicy;
import io.micrometer.core.instrument.Counter;
import java.util.SplittableRandom;

/**
 * The eviction policies. This class decides which queue a new block enters, and which blocks are
 * evicted to make space for it.
 *
 * <p>A training epoch reads every block once, so replacing one of its blocks with another gains
 * nothing and loses a hit. The default policy, {@code epoch}, therefore admits a new block to the
 * main queue in only three cases: there is free space; the oldest block has expired or was {@link
 * WorkingSetDetector abandoned}; or the new block was read again far sooner than chance would
 * explain. All other blocks pass through a small admission window.
 */
final class Evictor {
  private static final double WINDOW_SHARE = 0.02;
  private static final double REUSE_FACTOR = 0.22;
  private static final int RANDOM_TRIES = 32;

  private final BlockTable table;
  private final CachePolicy policy;
  private final WorkingSetDetector workingSet;
  private final Counter refetchedBytes;
  private final GhostTable ghosts = new GhostTable();
  private final SplittableRandom random = new SplittableRandom(1);
  private final long[] reservedBytes = new long[EvictionQueue.BY_NUMBER.size()];
  private int reservedBlocks;
  private long limitBytes;
  private long limitBlocks;

  Evictor(
      BlockTable table, CachePolicy policy, WorkingSetDetector workingSet, Counter refetchedBytes) {
    this.refetchedBytes = refetchedBytes;
    this.table = table;
    this.policy = policy;
    this.workingSet = workingSet;
  }

  void setLimits(long bytes, long blocks) {
    limitBytes = Math.max(0, bytes);
    limitBlocks = Math.max(0, blocks);
  }

  /** Reserves space for a block that is being written. */
  void reserve(EvictionQueue queue, int sizeBytes) {
    reservedBytes[queue.number] += sizeBytes;
    reservedBlocks++;
  }

  void release(EvictionQueue queue, int sizeBytes) {
    reservedBytes[queue.number] -= sizeBytes;
    reservedBlocks--;
  }

  boolean hasSpaceFor(int sizeBytes) {
    return freeBytes() >= sizeBytes && table.blocks() + reservedBlocks < limitBlocks;
  }

  boolean isOverfull() {
    return freeBytes() < 0 || table.blocks() + reservedBlocks > limitBlocks;
  }

  /** Returns whether the block would fit if every block that is not pinned were evicted. */
  boolean couldEverFit(int sizeBytes) {
    return sizeBytes <= limitBytes - bytes(EvictionQueue.PINNED)
        && table.blocks(EvictionQueue.PINNED) < limitBlocks;
  }

  boolean mayPin(int sizeBytes) {
    return bytes(EvictionQueue.PINNED) + sizeBytes <= policy.pinnedShare() * limitBytes
        && table.blocks(EvictionQueue.PINNED) + 1 <= policy.pinnedShare() * limitBlocks;
  }

  WarmupTarget.Capacity availableCapacity(boolean forPins) {
    double share = forPins ? policy.pinnedShare() : 1;
    return new WarmupTarget.Capacity(
        Math.max(0, (long) (share * (double) limitBytes) - bytes(EvictionQueue.PINNED)),
        Math.max(0, (long) (share * (double) limitBlocks) - table.blocks(EvictionQueue.PINNED)));
  }

  private long freeBytes() {
    long free = limitBytes - table.bytes();
    for (long reserved : reservedBytes) {
      free -= reserved;
    }
    return free;
  }

  private long bytes(EvictionQueue queue) {
    return table.bytes(queue) + reservedBytes[queue.number];
  }

  /**
   * Returns the space for blocks that are not pinned. If the limit on the number of blocks is the
   * tighter one, it is converted to bytes at the average size of a block.
   */
  private double unpinnedBytes() {
    double limit =
        table.blocks() == 0
            ? limitBytes
            : Math.min((double) limitBytes, (double) limitBlocks * table.bytes() / table.blocks());
    return Math.max(1, limit - bytes(EvictionQueue.PINNED));
  }

  private double windowBytes() {
    return WINDOW_SHARE * unpinnedBytes();
  }

  /**
   * Returns how many more bytes the main queue may take. Index blocks beyond their share are not
   * subtracted, because they only borrow that space.
   */
  private double mainFreeBytes() {
    double unpinned = unpinnedBytes();
    return unpinned
        - Math.min((double) bytes(EvictionQueue.INDEX), policy.indexShare() * unpinned)
        - windowBytes()
        - bytes(EvictionQueue.MAIN);
  }

  /** Records the miss of a normal block, and returns the queue that the block should enter. */
  EvictionQueue admit(BlockId id, int sizeBytes, boolean wasRead, long nowSeconds) {
    long last = ghosts.take(id);
    refetchedBytes.increment(wasRead && last != GhostTable.UNKNOWN ? sizeBytes : 0);
    if (policy.eviction() != EvictionPolicy.EPOCH) {
      workingSet.advance();
      return EvictionQueue.MAIN;
    }
    int oldest = table.oldest(EvictionQueue.MAIN);
    long oldestTick = oldest == BlockTable.NONE ? workingSet.now() : table.tick(oldest);
    workingSet.setBlocks(table.blocks());
    boolean isReread = wasRead && last != GhostTable.UNKNOWN && !workingSet.isSameVisit(last);
    if (isReread) {
      workingSet.missAgain(last, oldestTick);
    } else if (wasRead && last == GhostTable.UNKNOWN) {
      workingSet.missFirst(sizeBytes / unpinnedBytes(), oldestTick);
    } else {
      workingSet.advance();
    }
    return oldest == BlockTable.NONE
            || sizeBytes <= mainFreeBytes()
            || hasExpired(oldest, nowSeconds)
            || workingSet.isAbandoned(oldestTick)
            || (isReread && workingSet.now() - last < maxReuseTicks(workingSet.now() - oldestTick))
        ? EvictionQueue.MAIN
        : EvictionQueue.WINDOW;
  }

  /**
   * Returns the reuse distance below which a block replaces one that has been idle for this long.
   *
   * <p>Shuffled epochs reread some blocks soon by chance, and admitting such a block costs a hit.
   * Their number grows with the square of the distance. Taking the geometric mean of the idle time
   * and the queue's length keeps them under 3% of the cache, whatever the size of the data set.
   */
  private double maxReuseTicks(long idleTicks) {
    return REUSE_FACTOR * Math.sqrt((double) idleTicks * table.blocks(EvictionQueue.MAIN));
  }

  /** Remembers the last use of a block that was read, and was then evicted or not admitted. */
  void addGhost(BlockId id, long tick) {
    ghosts.put(id, tick, table.blocks());
  }

  /**
   * Returns the row to evict next for a new block, or {@link BlockTable#NONE} if the policy prefers
   * the cached blocks.
   *
   * @param isForced whether the new block belongs to a warm-up or a pin, and so may evict the least
   *     recently used block
   */
  int victimFor(EvictionQueue queue, int sizeBytes, boolean isForced, long nowSeconds) {
    if (policy.eviction() == EvictionPolicy.NONE && queue != EvictionQueue.PINNED) {
      return BlockTable.NONE;
    }
    int disposable = table.oldest(EvictionQueue.DISPOSABLE);
    int index = table.oldest(EvictionQueue.INDEX);
    int main = table.oldest(EvictionQueue.MAIN);
    int window = table.oldest(EvictionQueue.WINDOW);
    if (disposable != BlockTable.NONE && queue != EvictionQueue.DISPOSABLE) {
      return disposable;
    }
    for (int row : new int[] {disposable, main, window, index}) {
      if (hasExpired(row, nowSeconds)) {
        return row;
      }
    }
    double unpinned = unpinnedBytes();
    if (queue == EvictionQueue.DISPOSABLE
        && bytes(queue) + sizeBytes > policy.disposableShare() * unpinned) {
      return disposable;
    } else if (queue == EvictionQueue.INDEX
        && bytes(queue) + sizeBytes > policy.indexShare() * unpinned) {
      return index;
    } else if (index != BlockTable.NONE
        && bytes(EvictionQueue.INDEX) > policy.indexShare() * unpinned) {
      return index;
    } else if (queue == EvictionQueue.WINDOW) {
      return victimForWindow(sizeBytes, main, window);
    }
    int normal;
    if (policy.eviction() == EvictionPolicy.TWO_RANDOM && main != BlockTable.NONE) {
      normal = older(randomRow(main), randomRow(main));
    } else if (isForced) {
      normal = older(main, window);
    } else {
      normal =
          queue == EvictionQueue.MAIN && sizeBytes > mainFreeBytes()
              ? or(main, window)
              : or(window, main);
    }
    return isForced || queue == EvictionQueue.MAIN ? or(normal, index) : normal;
  }

  /**
   * Chooses a victim for a block that enters the window. The main queue loses a block only if it is
   * over its own share.
   */
  private int victimForWindow(int sizeBytes, int main, int window) {
    if (sizeBytes
        > Math.max((long) windowBytes(), freeBytes() + table.bytes(EvictionQueue.WINDOW))) {
      return BlockTable.NONE;
    }
    return main != BlockTable.NONE && mainFreeBytes() <= -table.size(main) ? main : window;
  }

  /** Returns the row to evict next from a disk that is over its limits. Pinned blocks come last. */
  int victimOfExcess(long nowSeconds) {
    return or(
        victimFor(EvictionQueue.PINNED, 0, true, nowSeconds), table.oldest(EvictionQueue.PINNED));
  }

  private boolean hasExpired(int row, long nowSeconds) {
    return row != BlockTable.NONE
        && CachePolicy.hasExpired(table.queue(row).blockClass, nowSeconds - table.seconds(row));
  }

  private int randomRow(int fallback) {
    for (int attempt = 0; attempt < RANDOM_TRIES; attempt++) {
      int row = random.nextInt(BlockTable.FIRST_ROW, table.endRow());
      if (table.size(row) > 0 && table.queue(row) == EvictionQueue.MAIN) {
        return row;
      }
    }
    return fallback;
  }

  private int older(int one, int other) {
    return one != BlockTable.NONE && other != BlockTable.NONE && table.tick(other) < table.tick(one)
        ? other
        : or(one, other);
  }

  private static int or(int first, int second) {
    return first != BlockTable.NONE ? first : second;
  }
}

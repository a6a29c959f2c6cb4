package io.larder.cache.eviction;

import io.larder.cache.BlockId;
import io.larder.cache.WarmupTarget;
import io.larder.config.Eviction;
import io.micrometer.core.instrument.Counter;
import java.util.SplittableRandom;

/**
 * Decides where a new block goes, and which blocks make room for it.
 *
 * <p>An epoch reads everything once, so replacing one of its blocks by another gains nothing and
 * loses a hit. The default policy therefore lets a newcomer into the main list only where there is
 * room, where the oldest block has expired or was {@link WorkingSetDetector abandoned}, or where
 * the newcomer has come back far sooner than that block. All others pass through a small window.
 */
final class Evictor {
  private static final double WINDOW_SHARE = 0.02;
  private static final double SOON = 0.22;
  private static final int RANDOM_TRIES = 32;

  private final BlockTable table;
  private final CachePolicy policy;
  private final WorkingSetDetector watch;
  private final Counter refetchedBytes;
  private final GhostTable ghosts = new GhostTable();
  private final SplittableRandom random = new SplittableRandom(1);
  private final long[] reservedBytes = new long[EvictionQueue.BY_NUMBER.size()];
  private int reservedBlocks;
  private long limitBytes;
  private long limitBlocks;

  Evictor(BlockTable table, CachePolicy policy, WorkingSetDetector watch, Counter refetchedBytes) {
    this.refetchedBytes = refetchedBytes;
    this.table = table;
    this.policy = policy;
    this.watch = watch;
  }

  void setLimits(long bytes, long blocks) {
    limitBytes = Math.max(0, bytes);
    limitBlocks = Math.max(0, blocks);
  }

  /** Counts a block that is being written. */
  void reserve(EvictionQueue place, int sizeBytes) {
    reservedBytes[place.number] += sizeBytes;
    reservedBlocks++;
  }

  void release(EvictionQueue place, int sizeBytes) {
    reservedBytes[place.number] -= sizeBytes;
    reservedBlocks--;
  }

  boolean hasRoom(int sizeBytes) {
    return freeBytes() >= sizeBytes && table.blocks() + reservedBlocks < limitBlocks;
  }

  boolean isOverfull() {
    return freeBytes() < 0 || table.blocks() + reservedBlocks > limitBlocks;
  }

  /** Whether any amount of eviction could make room. */
  boolean couldHold(int sizeBytes) {
    return sizeBytes <= limitBytes - bytes(EvictionQueue.PINNED)
        && table.blocks(EvictionQueue.PINNED) < limitBlocks;
  }

  boolean mayPin(int sizeBytes) {
    return bytes(EvictionQueue.PINNED) + sizeBytes <= policy.pinnedShare() * limitBytes
        && table.blocks(EvictionQueue.PINNED) + 1 <= policy.pinnedShare() * limitBlocks;
  }

  WarmupTarget.Room room(boolean forPins) {
    double share = forPins ? policy.pinnedShare() : 1;
    return new WarmupTarget.Room(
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

  private long bytes(EvictionQueue place) {
    return table.bytes(place) + reservedBytes[place.number];
  }

  /** Where blocks are short before bytes are, that limit counts, at the blocks' average size. */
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

  /** What the main list may still take. Index blocks beyond their share only borrow their room. */
  private double mainRoomBytes() {
    double unpinned = unpinnedBytes();
    return unpinned
        - Math.min((double) bytes(EvictionQueue.INDEX), policy.indexShare() * unpinned)
        - windowBytes()
        - bytes(EvictionQueue.MAIN);
  }

  /** Takes note of a normal block that missed, and says where it goes. */
  EvictionQueue admit(BlockId id, int sizeBytes, boolean wasRead, long nowSeconds) {
    long last = ghosts.take(id);
    refetchedBytes.increment(wasRead && last != GhostTable.UNKNOWN ? sizeBytes : 0);
    if (policy.eviction() != Eviction.EPOCH) {
      watch.pass();
      return EvictionQueue.MAIN;
    }
    int oldest = table.oldest(EvictionQueue.MAIN);
    long oldestStamp = oldest == BlockTable.NONE ? watch.now() : table.stamp(oldest);
    watch.setBlocks(table.blocks());
    boolean isBack = wasRead && last != GhostTable.UNKNOWN && !watch.isSameVisit(last);
    if (isBack) {
      watch.missAgain(last, oldestStamp);
    } else if (wasRead && last == GhostTable.UNKNOWN) {
      watch.missFirst(sizeBytes / unpinnedBytes(), oldestStamp);
    } else {
      watch.pass();
    }
    return oldest == BlockTable.NONE
            || sizeBytes <= mainRoomBytes()
            || hasExpired(oldest, nowSeconds)
            || watch.isAbandoned(oldestStamp)
            || (isBack && watch.now() - last < soonTicks(watch.now() - oldestStamp))
        ? EvictionQueue.MAIN
        : EvictionQueue.WINDOW;
  }

  /**
   * Shuffled epochs bring some blocks back soon by chance, in proportion to the square of this
   * time, and each costs a hit. The geometric mean holds that under 3% of the cache, whatever the
   * data's size.
   */
  private double soonTicks(long idleTicks) {
    return SOON * Math.sqrt((double) idleTicks * table.blocks(EvictionQueue.MAIN));
  }

  /** Remembers a block that readers wanted, and that is not cached. */
  void remember(BlockId id, long stamp) {
    ghosts.put(id, stamp, table.blocks());
  }

  /**
   * The next row to go for a newcomer, or {@link BlockTable#NONE} if it deserves no more. One that
   * {@code insists} takes the least recently used.
   */
  int victimFor(EvictionQueue place, int sizeBytes, boolean insists, long nowSeconds) {
    if (policy.eviction() == Eviction.NONE && place != EvictionQueue.PINNED) {
      return BlockTable.NONE;
    }
    int disposable = table.oldest(EvictionQueue.DISPOSABLE);
    int index = table.oldest(EvictionQueue.INDEX);
    int main = table.oldest(EvictionQueue.MAIN);
    int window = table.oldest(EvictionQueue.WINDOW);
    if (disposable != BlockTable.NONE && place != EvictionQueue.DISPOSABLE) {
      return disposable;
    }
    for (int row : new int[] {disposable, main, window, index}) {
      if (hasExpired(row, nowSeconds)) {
        return row;
      }
    }
    double unpinned = unpinnedBytes();
    if (place == EvictionQueue.DISPOSABLE
        && bytes(place) + sizeBytes > policy.disposableShare() * unpinned) {
      return disposable;
    } else if (place == EvictionQueue.INDEX
        && bytes(place) + sizeBytes > policy.indexShare() * unpinned) {
      return index;
    } else if (index != BlockTable.NONE
        && bytes(EvictionQueue.INDEX) > policy.indexShare() * unpinned) {
      return index;
    } else if (place == EvictionQueue.WINDOW) {
      return victimForWindow(sizeBytes, main, window);
    }
    int normal;
    if (policy.eviction() == Eviction.TWO_RANDOM && main != BlockTable.NONE) {
      normal = older(randomRow(main), randomRow(main));
    } else if (insists) {
      normal = older(main, window);
    } else {
      normal =
          place == EvictionQueue.MAIN && sizeBytes > mainRoomBytes()
              ? or(main, window)
              : or(window, main);
    }
    return insists || place == EvictionQueue.MAIN ? or(normal, index) : normal;
  }

  /** The main list gives up only what it has beyond its own room. */
  private int victimForWindow(int sizeBytes, int main, int window) {
    if (sizeBytes
        > Math.max((long) windowBytes(), freeBytes() + table.bytes(EvictionQueue.WINDOW))) {
      return BlockTable.NONE;
    }
    return main != BlockTable.NONE && mainRoomBytes() <= -table.size(main) ? main : window;
  }

  /** The next row to go from a disk that holds too much. Pins go last. */
  int victimOfExcess(long nowSeconds) {
    return or(
        victimFor(EvictionQueue.PINNED, 0, true, nowSeconds), table.oldest(EvictionQueue.PINNED));
  }

  private boolean hasExpired(int row, long nowSeconds) {
    return row != BlockTable.NONE
        && CachePolicy.hasExpired(table.place(row).kind, nowSeconds - table.seconds(row));
  }

  private int randomRow(int fallback) {
    for (int attempt = 0; attempt < RANDOM_TRIES; attempt++) {
      int row = random.nextInt(BlockTable.FIRST_ROW, table.endRow());
      if (table.size(row) > 0 && table.place(row) == EvictionQueue.MAIN) {
        return row;
      }
    }
    return fallback;
  }

  private int older(int one, int other) {
    return one != BlockTable.NONE
            && other != BlockTable.NONE
            && table.stamp(other) < table.stamp(one)
        ? other
        : or(one, other);
  }

  private static int or(int first, int second) {
    return first != BlockTable.NONE ? first : second;
  }
}

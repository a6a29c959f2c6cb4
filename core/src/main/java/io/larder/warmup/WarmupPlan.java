package io.larder.warmup;

import io.larder.base.Hashing;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.Checksums;
import io.larder.cache.WarmupTarget;
import io.larder.cache.WarmupTarget.Room;
import io.larder.config.Units;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/**
 * Compares the space that a warm-up needs in each cache with the capacity that the cache has
 * available.
 */
final class WarmupPlan {
  private static final Room NOTHING = new Room(0, 0);
  private static final int SAMPLES_PER_CACHE = 400;

  /** The smallest block size that a volume's settings allow. */
  private static final long SMALLEST_BLOCK_BYTES = 64 << 10;

  private final Map<String, Room> capacities;
  private final Map<String, Room> needs = new HashMap<>();

  WarmupPlan(Map<String, Room> capacities) {
    this.capacities = capacities;
  }

  /**
   * Returns whether this many files and bytes fit with so much to spare that their blocks need not
   * be looked up. It estimates each cache's share by sampling the placement.
   */
  boolean surelyFits(long files, long bytes, WarmupTarget target) {
    int samples = SAMPLES_PER_CACHE * capacities.size();
    var owned = new HashMap<String, Integer>();
    for (int sample = 0; sample < samples; sample++) {
      target
          .ownersOf(new BlockId(Hashing.mix(0, sample), 0))
          .forEach(owner -> owned.merge(owner, 1, Integer::sum));
    }
    double allBytes = 1.01 * (double) bytes + 2.0 * Checksums.SPAN_BYTES * (double) files;
    double allBlocks = (double) files + (double) bytes / SMALLEST_BLOCK_BYTES;
    return capacities.entrySet().stream()
        .allMatch(
            capacity -> {
              int count = owned.getOrDefault(capacity.getKey(), 0);
              double share = Math.min(1, (count + 4 * Math.sqrt(count) + 8) / samples);
              return capacity
                  .getValue()
                  .holds(
                      new Room(
                          upperBound(allBytes, share, BlockKey.MAX_BLOCK_BYTES),
                          upperBound(allBlocks, share, 1)));
            });
  }

  /**
   * Returns an upper bound for one cache's share of a sum of pieces: the mean plus six standard
   * deviations.
   */
  private static long upperBound(double sum, double share, long largestPiece) {
    return (long)
        Math.ceil(
            Math.min(
                sum,
                sum * share
                    + 6 * Math.sqrt(sum * share * (double) largestPiece)
                    + (double) largestPiece));
  }

  /**
   * Returns the caches in which the block would use up capacity. A pinned block is already
   * accounted for.
   */
  static List<String> cachesNeedingSpace(Map<String, WarmupTarget.Holding> statuses) {
    return statuses.entrySet().stream()
        .filter(status -> status.getValue().compareTo(WarmupTarget.Holding.CACHED) <= 0)
        .map(Map.Entry::getKey)
        .toList();
  }

  synchronized void add(BlockKey key, List<String> caches) {
    caches.forEach(cache -> needs.merge(cache, Room.of(key), Room::plus));
  }

  /** Adds the block only if it fits in all of these caches, and returns whether it did. */
  synchronized boolean tryAdd(BlockKey key, List<String> caches) {
    boolean fits =
        caches.stream()
            .allMatch(
                cache ->
                    capacityOf(cache).holds(needs.getOrDefault(cache, NOTHING).plus(Room.of(key))));
    if (fits) {
      add(key, caches);
    }
    return fits;
  }

  private Room capacityOf(String cache) {
    return capacities.getOrDefault(cache, NOTHING);
  }

  /** Returns a plan with the same capacities and no blocks. */
  WarmupPlan emptied() {
    return new WarmupPlan(capacities);
  }

  /**
   * Describes the need and the capacity of the cache that lacks the most space, if any lacks space.
   */
  synchronized Optional<String> shortfall() {
    return needs.entrySet().stream()
        .filter(need -> !capacityOf(need.getKey()).holds(need.getValue()))
        .max(
            Comparator.comparingLong(
                need -> need.getValue().bytes() - capacityOf(need.getKey()).bytes()))
        .map(need -> describe(need.getKey(), need.getValue(), capacityOf(need.getKey())));
  }

  private String describe(String cache, Room need, Room capacity) {
    String own =
        need.bytes() > capacity.bytes()
            ? " needs "
                + Units.formatSize(need.bytes())
                + ", and has room for "
                + Units.formatSize(capacity.bytes())
            : " needs to hold "
                + need.blocks()
                + " blocks, and has memory and inodes for "
                + capacity.blocks();
    String all =
        capacities.size() == 1
            ? ""
            : "; all together need " + sum(needs) + " of " + sum(capacities);
    return cache + own + " beside what is pinned" + all;
  }

  private static String sum(Map<String, Room> amounts) {
    return Units.formatSize(amounts.values().stream().mapToLong(Room::bytes).sum());
  }
}

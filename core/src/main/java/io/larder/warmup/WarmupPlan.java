package io.larder.warmup;

import io.larder.base.Hashing;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.Checksums;
import io.larder.cache.WarmupTarget;
import io.larder.cache.WarmupTarget.Capacity;
import io.larder.config.Units;
import java.util.Comparator;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.SequencedSet;

/**
 * Compares the space that a warm-up needs in each cache with the capacity that the cache has
 * available.
 */
final class WarmupPlan {
  private static final Capacity NOTHING = new Capacity(0, 0);
  private static final int SAMPLES_PER_CACHE = 400;
  private static final int REMEMBERED_BLOCKS = 4096;

  /** The smallest block size that a volume's settings allow. */
  private static final long SMALLEST_BLOCK_BYTES = 64 << 10;

  private final Map<String, Capacity> capacities;
  private final Map<String, Capacity> needs = new HashMap<>();

  /** The blocks that were added last. Neighbouring files of a sealed image share their blocks. */
  private final SequencedSet<BlockId> recent = new LinkedHashSet<>();

  WarmupPlan(Map<String, Capacity> capacities) {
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
                  .isAtLeast(
                      new Capacity(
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
  static List<String> cachesNeedingSpace(Map<String, WarmupTarget.BlockStatus> statuses) {
    return statuses.entrySet().stream()
        .filter(status -> status.getValue().compareTo(WarmupTarget.BlockStatus.CACHED) <= 0)
        .map(Map.Entry::getKey)
        .toList();
  }

  synchronized void add(BlockKey key, List<String> caches) {
    if (!recent.add(key.id())) {
      return;
    } else if (recent.size() > REMEMBERED_BLOCKS) {
      recent.removeFirst();
    }
    caches.forEach(cache -> needs.merge(cache, Capacity.of(key), Capacity::plus));
  }

  /** Adds the block only if it fits in all of these caches, and returns whether it did. */
  synchronized boolean tryAdd(BlockKey key, List<String> caches) {
    boolean fits =
        recent.contains(key.id())
            || caches.stream()
                .allMatch(
                    cache ->
                        capacityOf(cache)
                            .isAtLeast(needs.getOrDefault(cache, NOTHING).plus(Capacity.of(key))));
    if (fits) {
      add(key, caches);
    }
    return fits;
  }

  private Capacity capacityOf(String cache) {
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
        .filter(need -> !capacityOf(need.getKey()).isAtLeast(need.getValue()))
        .max(
            Comparator.comparingLong(
                need -> need.getValue().bytes() - capacityOf(need.getKey()).bytes()))
        .map(need -> describe(need.getKey(), need.getValue(), capacityOf(need.getKey())));
  }

  private String describe(String cache, Capacity need, Capacity capacity) {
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

  private static String sum(Map<String, Capacity> amounts) {
    return Units.formatSize(amounts.values().stream().mapToLong(Capacity::bytes).sum());
  }
}

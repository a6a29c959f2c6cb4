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

/** What a warm-up needs of each cache, beside what each has room for. */
final class WarmupPlan {
  private static final Room NOTHING = new Room(0, 0);
  private static final int SAMPLES_PER_CACHE = 400;

  /** The least that a volume's settings allow. */
  private static final long SMALLEST_BLOCK_BYTES = 64 << 10;

  private final Map<String, Room> rooms;
  private final Map<String, Room> needs = new HashMap<>();

  WarmupPlan(Map<String, Room> rooms) {
    this.rooms = rooms;
  }

  /** Whether such files fit with so much to spare that their blocks need not be looked up. */
  boolean surelyHolds(long files, long bytes, WarmupTarget stock) {
    int samples = SAMPLES_PER_CACHE * rooms.size();
    var owned = new HashMap<String, Integer>();
    for (int sample = 0; sample < samples; sample++) {
      stock
          .ownersOf(new BlockId(Hashing.mix(0, sample), 0))
          .forEach(owner -> owned.merge(owner, 1, Integer::sum));
    }
    double allBytes = 1.01 * (double) bytes + 2.0 * Checksums.SPAN_BYTES * (double) files;
    double allBlocks = (double) files + (double) bytes / SMALLEST_BLOCK_BYTES;
    return rooms.entrySet().stream()
        .allMatch(
            room -> {
              int count = owned.getOrDefault(room.getKey(), 0);
              double share = Math.min(1, (count + 4 * Math.sqrt(count) + 8) / samples);
              return room.getValue()
                  .holds(
                      new Room(
                          atMost(allBytes, share, BlockKey.MAX_BLOCK_BYTES),
                          atMost(allBlocks, share, 1)));
            });
  }

  /** A share of a sum of pieces, and six standard deviations. */
  private static long atMost(double sum, double share, long largestPiece) {
    return (long)
        Math.ceil(
            Math.min(
                sum,
                sum * share
                    + 6 * Math.sqrt(sum * share * (double) largestPiece)
                    + (double) largestPiece));
  }

  /** The caches on which the block would take new room: a block that is pinned has its own. */
  static List<String> takersOf(Map<String, WarmupTarget.Holding> holdings) {
    return holdings.entrySet().stream()
        .filter(holding -> holding.getValue().compareTo(WarmupTarget.Holding.CACHED) <= 0)
        .map(Map.Entry::getKey)
        .toList();
  }

  synchronized void add(BlockKey key, List<String> takers) {
    takers.forEach(taker -> needs.merge(taker, Room.of(key), Room::plus));
  }

  /** Adds the block only if it fits on all of them. */
  synchronized boolean tryAdd(BlockKey key, List<String> takers) {
    boolean fits =
        takers.stream()
            .allMatch(
                taker ->
                    roomOf(taker).holds(needs.getOrDefault(taker, NOTHING).plus(Room.of(key))));
    if (fits) {
      add(key, takers);
    }
    return fits;
  }

  private Room roomOf(String cache) {
    return rooms.getOrDefault(cache, NOTHING);
  }

  /** The same room, with nothing in it yet. */
  WarmupPlan emptied() {
    return new WarmupPlan(rooms);
  }

  /** Both numbers of the cache that is the most short, if any is. */
  synchronized Optional<String> shortfall() {
    return needs.entrySet().stream()
        .filter(need -> !roomOf(need.getKey()).holds(need.getValue()))
        .max(
            Comparator.comparingLong(
                need -> need.getValue().bytes() - roomOf(need.getKey()).bytes()))
        .map(need -> describe(need.getKey(), need.getValue(), roomOf(need.getKey())));
  }

  private String describe(String cache, Room need, Room room) {
    String own =
        need.bytes() > room.bytes()
            ? " needs "
                + Units.formatSize(need.bytes())
                + ", and has room for "
                + Units.formatSize(room.bytes())
            : " needs to hold "
                + need.blocks()
                + " blocks, and has memory and inodes for "
                + room.blocks();
    String all = rooms.size() == 1 ? "" : "; all together need " + sum(needs) + " of " + sum(rooms);
    return cache + own + " beside what is pinned" + all;
  }

  private static String sum(Map<String, Room> amounts) {
    return Units.formatSize(amounts.values().stream().mapToLong(Room::bytes).sum());
  }
}

package io.larder.cache.eviction;

import io.larder.base.Hashing;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockId;
import io.larder.cache.CacheCounters;
import io.larder.cache.Retention;
import io.larder.config.CacheSettings;
import io.larder.config.EvictionPolicy;
import io.larder.config.Options;
import java.time.Instant;
import java.time.InstantSource;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.function.ToDoubleFunction;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import java.util.stream.Stream;

/** Generates the access patterns of training jobs, and replays them through one disk's index. */
final class Traces {
  static final int BLOCK_BYTES = 1 << 20;

  /**
   * Each block is read in this many pieces, interleaved with the pieces of the neighbouring blocks.
   */
  private static final int PIECES = 4;

  private final BlockIndex index;
  private final Random random;
  private long reads;
  private long hits;

  Traces(EvictionPolicy eviction, int cachedBlocks, long seed) {
    index =
        new BlockIndex(
            Environment.SYSTEM,
            CachePolicy.of(Options.NONE.with(CacheSettings.EVICTION, eviction.toString())),
            InstantSource.fixed(Instant.EPOCH),
            CacheCounters.of(new Metrics(), "memory"));
    index.setLimits((long) cachedBlocks * BLOCK_BYTES, Long.MAX_VALUE);
    random = new Random(seed);
  }

  static BlockId id(long number) {
    return new BlockId(Hashing.mix(1, number), Hashing.mix(2, number));
  }

  static void store(BlockIndex index, long block, int sizeBytes, Retention retention) {
    BlockIndex.Reservation reservation = index.reserve(id(block), sizeBytes, retention);
    if (reservation.refusal() == null) {
      index.commit(reservation);
    }
  }

  /** Reads the blocks. Only the first piece of each counts as a hit or a miss. */
  void read(List<Long> blocks) {
    for (int at = 0; at < blocks.size(); at++) {
      reads++;
      if (index.touch(id(blocks.get(at)), Retention.Plain.READ)) {
        hits++;
      } else {
        store(index, blocks.get(at), BLOCK_BYTES, Retention.Plain.READ);
      }
      for (int earlier = Math.max(0, at - PIECES + 1); earlier < at; earlier++) {
        index.touch(id(blocks.get(earlier)), Retention.Plain.READ);
      }
    }
  }

  /** Returns the hit ratio of the reads that the work makes. */
  double hitsOf(Runnable work) {
    reads = 0;
    hits = 0;
    work.run();
    return (double) hits / reads;
  }

  List<Long> epoch(int set, int blocks, boolean shuffled) {
    var order =
        new ArrayList<>(
            LongStream.range(0, blocks).mapToObj(block -> ((long) set << 32) + block).toList());
    if (shuffled) {
      Collections.shuffle(order, random);
    }
    return order;
  }

  List<Long> epochs(int count, int set, int blocks, boolean shuffled) {
    return Stream.generate(() -> epoch(set, blocks, shuffled))
        .limit(count)
        .flatMap(List::stream)
        .toList();
  }

  /** Returns the lowest hit ratio of the second to the sixth epoch. */
  double laterEpochs(int blocks, boolean shuffled) {
    read(epoch(0, blocks, shuffled));
    return IntStream.range(0, 5)
        .mapToDouble(_ -> hitsOf(() -> read(epoch(0, blocks, shuffled))))
        .min()
        .orElseThrow();
  }

  /**
   * Reads three epochs of one data set, then switches to another. Returns the hit ratio of the new
   * data set's epoch number {@code measured}, counted from 1.
   */
  double newDataSet(int oldBlocks, int blocks, boolean shuffled, int measured) {
    read(epochs(3, 0, oldBlocks, shuffled));
    read(epochs(measured - 1, 1, blocks, shuffled));
    return hitsOf(() -> read(epoch(1, blocks, shuffled)));
  }

  /** Reads with a Zipf distribution. The popular blocks are different in each of the phases. */
  double zipf(int blocks, double exponent, int phases) {
    double[] sums =
        IntStream.rangeClosed(1, blocks).mapToDouble(rank -> Math.pow(rank, -exponent)).toArray();
    Arrays.parallelPrefix(sums, Double::sum);
    return hitsOf(
        () -> {
          for (int phase = 0; phase < phases; phase++) {
            List<Long> byRank = epoch(0, blocks, true);
            read(
                random
                    .doubles(10L * blocks / phases, 0, sums[blocks - 1])
                    .mapToObj(draw -> byRank.get(Math.abs(Arrays.binarySearch(sums, draw) + 1)))
                    .toList());
          }
        });
  }

  /** Twice in each epoch the job stops, writes a checkpoint and reads it back. */
  double checkpoints(int blocks, int checkpointBlocks) {
    read(epoch(0, blocks, true));
    return hitsOf(
        () -> {
          for (int number = 1; number <= 10; ) {
            List<Long> epoch = epoch(0, blocks, true);
            for (List<Long> half :
                List.of(epoch.subList(0, blocks / 2), epoch.subList(blocks / 2, blocks))) {
              read(half);
              List<Long> checkpoint = epoch(number++, checkpointBlocks, false);
              checkpoint.forEach(
                  block -> store(index, block, BLOCK_BYTES, Retention.Plain.WRITTEN));
              read(checkpoint);
            }
          }
        });
  }

  /**
   * Interleaves two traces so that they end together. The first quarter of the reads is not
   * counted.
   */
  double together(List<Long> one, List<Long> other) {
    var mixed = new ArrayList<Long>();
    for (int first = 0, second = 0; first + second < one.size() + other.size(); ) {
      int left = one.size() - first;
      mixed.add(
          random.nextInt(left + other.size() - second) < left
              ? one.get(first++)
              : other.get(second++));
    }
    read(mixed.subList(0, mixed.size() / 4));
    return hitsOf(() -> read(mixed.subList(mixed.size() / 4, mixed.size())));
  }

  /**
   * A trace. Its {@code limit} is the hit ratio of a cache that holds the best fixed set of blocks,
   * or NaN if that is unknown.
   */
  record Case(String name, double limit, ToDoubleFunction<Traces> replay) {
    @Override
    public String toString() {
      return name;
    }
  }

  /** Returns the traces for a cache of this many blocks. */
  static List<Case> cases(int cache) {
    var cases = new ArrayList<Case>();
    for (boolean shuffled : List.of(true, false)) {
      String order = shuffled ? "Shuffled" : "Ordered";
      for (int percent : List.of(10, 25, 50, 75)) {
        int blocks = cache * 100 / percent;
        String size = "cache " + percent + "%";
        cases.add(
            new Case(
                order + " epochs, " + size,
                percent / 100.0,
                run -> run.laterEpochs(blocks, shuffled)));
        cases.add(
            new Case(
                order + ", third epoch of a new data set, " + size,
                percent / 100.0,
                run -> run.newDataSet(blocks, blocks, shuffled, 3)));
      }
      cases.add(
          new Case(
              order + ", third epoch of a new data set that fits",
              1,
              run -> run.newDataSet(4 * cache, cache * 3 / 4, shuffled, 3)));
    }
    cases.add(new Case("Zipf 0.7", Double.NaN, run -> run.zipf(10 * cache, 0.7, 1)));
    cases.add(new Case("Zipf 1.0", Double.NaN, run -> run.zipf(10 * cache, 1.0, 1)));
    cases.add(new Case("Zipf 1.0, cache 50%", Double.NaN, run -> run.zipf(2 * cache, 1.0, 1)));
    cases.add(
        new Case(
            "Zipf 1.0, with changing favourites", Double.NaN, run -> run.zipf(10 * cache, 1.0, 5)));
    cases.add(
        new Case(
            "Checkpoints of 2% of the cache",
            0.5, run -> run.checkpoints(2 * cache, Math.max(1, cache / 50))));
    cases.add(
        new Case(
            "Checkpoints of 25% of the cache", 0.4, run -> run.checkpoints(2 * cache, cache / 4)));
    cases.add(
        new Case(
            "Two jobs alike, cache 50%",
            0.5,
            run -> run.together(run.epochs(8, 0, cache, true), run.epochs(8, 1, cache, false))));
    cases.add(
        new Case(
            "A small fast job beside a large slow one",
            (40 * 0.25 + 8 * 0.75) / (40 * 0.25 + 8 * 2),
            run ->
                run.together(
                    run.epochs(40, 0, cache / 4, true), run.epochs(8, 1, 2 * cache, true))));
    return cases;
  }

  /** Prints a Markdown table of each policy's hit ratio on each trace. */
  public static void main(String[] arguments) {
    int cache = arguments.length > 0 ? Integer.parseInt(arguments[0]) : 10_000;
    System.out.println(
        "| Trace | Limit | `epoch` | `lru` | `2-random` | `none` |\n|---|---|---|---|---|---|");
    for (Case trace : cases(cache)) {
      System.out.printf(
          "| %s | %s |",
          trace, Double.isNaN(trace.limit()) ? "" : "%.0f%%".formatted(100 * trace.limit()));
      for (EvictionPolicy eviction : EvictionPolicy.values()) {
        System.out.printf(
            " %.1f%% |", 100 * trace.replay().applyAsDouble(new Traces(eviction, cache, 1)));
      }
      System.out.println();
    }
  }
}

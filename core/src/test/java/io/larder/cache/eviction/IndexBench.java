package io.larder.cache.eviction;

import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockId;
import io.larder.cache.CacheCounters;
import io.larder.cache.Retention;
import io.larder.config.Options;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.InstantSource;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.SplittableRandom;
import java.util.stream.LongStream;

/**
 * Benchmarks the index at a given size. It measures resident memory, and compares the time of each
 * operation with a {@code LinkedHashMap} in access order, which is the simplest LRU.
 */
final class IndexBench {
  private static final int SIZE_BYTES = 4096;
  private static final int OPERATIONS = 1_000_000;
  private static final int ROUNDS = 5;

  private IndexBench() {}

  /** Measures one size, so that each size is measured in a fresh process. */
  public static void main(String[] arguments) throws IOException {
    int blocks = Integer.parseInt(arguments[0]);
    // Warm up first, because the compiled code takes memory too.
    filled(50_000);
    long before = residentBytes();
    BlockIndex index = filled(blocks);
    double bytes = (double) (residentBytes() - before) / blocks;

    var map = new LinkedHashMap<BlockId, Integer>(16, 0.75f, true);
    LongStream.range(0, blocks).forEach(block -> map.put(Traces.id(block), SIZE_BYTES));
    long[] next = {2L * blocks};
    var random = new SplittableRandom(1);
    LongStream.range(next[0], next[0] += blocks)
        .forEach(block -> Traces.store(index, block, SIZE_BYTES, Retention.Plain.WARMED));
    double[] lookUps =
        nanos(
            () ->
                check(
                    index.touch(
                        Traces.id(next[0] - 1 - random.nextInt(blocks)), Retention.Plain.READ)),
            () -> check(map.get(Traces.id(random.nextInt(blocks))) != null));
    double[] evictions =
        nanos(
            () -> Traces.store(index, next[0]++, SIZE_BYTES, Retention.Plain.READ),
            () -> {
              map.pollFirstEntry();
              map.put(Traces.id(next[0]++), SIZE_BYTES);
            });
    check(index.blocks() == blocks);
    System.out.printf(
        "| %,d | %.0f | %.0f (%.1f) | %.0f (%.1f) |%n",
        blocks,
        bytes,
        lookUps[0],
        lookUps[0] / lookUps[1],
        evictions[0],
        evictions[0] / evictions[1]);
  }

  /** Returns a full index that has also seen as many blocks again that it could not keep. */
  private static BlockIndex filled(int blocks) {
    var index =
        new BlockIndex(
            Environment.SYSTEM,
            CachePolicy.of(Options.NONE),
            InstantSource.system(),
            CacheCounters.of(new Metrics(), "memory"));
    index.setLimits((long) blocks * SIZE_BYTES, Long.MAX_VALUE);
    LongStream.range(0, 2L * blocks)
        .forEach(block -> Traces.store(index, block, SIZE_BYTES, Retention.Plain.READ));
    return index;
  }

  /** Returns the median time of each operation. The operations alternate between rounds. */
  private static double[] nanos(Runnable... operations) {
    double[][] times = new double[operations.length][ROUNDS];
    for (int round = 0; round < ROUNDS; round++) {
      for (int which = 0; which < operations.length; which++) {
        long start = System.nanoTime();
        for (int i = 0; i < OPERATIONS; i++) {
          operations[which].run();
        }
        times[which][round] = (double) (System.nanoTime() - start) / OPERATIONS;
      }
    }
    return Arrays.stream(times)
        .mapToDouble(own -> Arrays.stream(own).sorted().toArray()[ROUNDS / 2])
        .toArray();
  }

  private static void check(boolean condition) {
    if (!condition) {
      throw new IllegalStateException("a block that should be cached is not");
    }
  }

  private static long residentBytes() throws IOException {
    return 4096 * Long.parseLong(Files.readString(Path.of("/proc/self/statm")).split(" ", -1)[1]);
  }
}

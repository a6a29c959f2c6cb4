package io.larder.cache;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.testkit.Command;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.time.InstantSource;
import java.util.Arrays;
import java.util.List;
import java.util.stream.IntStream;

/** Helpers that open, fill and inspect caches in tests. */
public final class Caches {
  private Caches() {}

  public static Options options(String... items) {
    return Options.NONE
        .with(Settings.FREE_SPACE_RATIO, "0")
        .overriddenBy(Options.parse(Settings.MOUNT, List.of(items)));
  }

  public static DiskCache open(
      List<Path> directories, long sizeBytes, Metrics metrics, String... options) {
    return open(directories, sizeBytes, InstantSource.system(), metrics, options);
  }

  /** Opens a cache, and returns once its directories have been scanned. */
  static DiskCache open(
      List<Path> directories,
      long sizeBytes,
      InstantSource clock,
      Metrics metrics,
      String... options) {
    var cache =
        new DiskCache(
            Environment.SYSTEM,
            directories,
            sizeBytes,
            1_000_000,
            options(options),
            clock,
            metrics);
    cache.runMaintenance();
    return cache;
  }

  public static boolean put(DiskCache cache, BlockKey key) {
    return put(cache, key, Retention.Plain.READ);
  }

  public static boolean put(DiskCache cache, BlockKey key, Retention retention) {
    MemorySegment data = MemorySegment.ofArray(CountingOrigin.contentOf(key));
    return cache.write(key, data, Checksums.of(key, 0, data), retention).isStored();
  }

  public static boolean hits(DiskCache cache, BlockKey key) {
    return hits(cache, key, 0, key.lengthBytes());
  }

  /** Returns whether the read is a hit, and asserts that a hit has the right bytes. */
  public static boolean hits(DiskCache cache, BlockKey key, int offset, int length) {
    byte[] read = new byte[length];
    boolean hit = cache.read(key, offset, MemorySegment.ofArray(read), Retention.Plain.READ);
    if (hit) {
      assertThat(
              Arrays.mismatch(
                  read, 0, length, CountingOrigin.contentOf(key), offset, offset + length))
          .isEqualTo(-1);
    }
    return hit;
  }

  /** Returns the keys of blocks that take 64 KiB each on disk. */
  public static List<BlockKey> keys(String name, int count) {
    return IntStream.range(0, count)
        .mapToObj(number -> BlockKey.of(name + number, 65_000))
        .toList();
  }

  public static long du(Path directory) {
    return Long.parseLong(Command.script("du -sB1 \"$1\" | cut -f1", directory).output());
  }

  public static long blocksOf(Metrics metrics, BlockClass blockClass) {
    return gauge(metrics, "larder_cache_class_blocks{class=\"" + blockClass.label());
  }

  public static long gauge(Metrics metrics, String prefix) {
    return (long)
        metrics
            .render()
            .lines()
            .filter(line -> line.startsWith(prefix))
            .map(line -> Double.parseDouble(line.substring(line.lastIndexOf(' ') + 1)))
            .reduce(Double::sum)
            .orElseThrow()
            .doubleValue();
  }
}

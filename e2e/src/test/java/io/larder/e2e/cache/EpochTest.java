package io.larder.e2e.cache;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.withinPercentage;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Mount;
import io.larder.testkit.PageCache;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.function.IntConsumer;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/**
 * Measures the cache's hit ratio over training epochs on a real mount. Misses are counted by the S3
 * server, and the page cache is dropped after each read.
 */
@Tag("long")
class EpochTest {
  /** Enough files that one block is at most 1% of the smallest cache. */
  private static final int FILES = 400;

  private static final int MIB = 1 << 20;
  private static TestVolume volume;

  private final Random random = new Random(1);

  @BeforeAll
  static void write() {
    volume = Larder.format();
    try (Mount writer = Larder.mount(volume)) {
      Command.script(
              """
              cd "$1"; mkdir old new
              head -c 400M /dev/urandom | tee large-old large-new | split -b 1M -d -a 3 - old/
              head -c 400M /dev/urandom | split -b 1M -d -a 3 - new/
              """,
              writer.root())
          .output();
    }
  }

  /**
   * Reads each of the equally large pieces once, and returns the fraction that S3 did not have to
   * serve.
   */
  private double epoch(int pieces, boolean shuffled, IntConsumer read) {
    var order = new ArrayList<>(IntStream.range(0, pieces).boxed().toList());
    if (shuffled) {
      Collections.shuffle(order, random);
    }
    long before = volume.bytesServed();
    order.forEach(read::accept);
    return 1 - (double) (volume.bytesServed() - before) / FILES / MIB;
  }

  private static void read(Path file, long offset, int length) {
    try (var open = new RandomAccessFile(file.toFile(), "r")) {
      open.seek(offset);
      open.readFully(new byte[length]);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private double epochOfFiles(Mount mount, String set, boolean shuffled) {
    return epoch(
        FILES,
        shuffled,
        number -> {
          Path file = mount.resolve("%s/%03d".formatted(set, number));
          read(file, 0, MIB);
          PageCache.drop(file);
        });
  }

  @ParameterizedTest
  @CsvSource({"25, true", "50, true", "75, true", "25, false", "50, false", "75, false"})
  void theHitRatioIsNearOptimalAndANewDataSetReplacesTheOld(int percent, boolean shuffled) {
    try (Mount mount =
        Larder.mount(volume, "--cache-size", FILES * percent / 100, "--buffer-size=32")) {
      List<Double> old =
          Stream.generate(() -> epochOfFiles(mount, "old", shuffled)).limit(4).toList();
      List<Double> fresh =
          Stream.generate(() -> epochOfFiles(mount, "new", shuffled)).limit(3).toList();
      System.out.printf(
          "cache %d%%, shuffled %b: %s, then %s%n",
          percent, shuffled, percents(old), percents(fresh));

      double limit = percent / 100.0;
      assertThat(old.subList(1, 4))
          .allSatisfy(hits -> assertThat(hits).isGreaterThanOrEqualTo(0.9 * limit));
      assertThat(mount.metric("larder_cache_used_bytes"))
          .isLessThanOrEqualTo((long) (limit * FILES * MIB));
      assertThat(fresh.getLast()).isGreaterThanOrEqualTo(0.9 * limit);
      assertThat(mount.metric("larder_cache_miss_bytes_total"))
          .as("all that was downloaded, but for what was read ahead in vain")
          .isCloseTo(mount.metric("larder_store_downloaded_bytes_total"), withinPercentage(2));
    }
  }

  private static List<String> percents(List<Double> shares) {
    return shares.stream().map(share -> "%.1f%%".formatted(100 * share)).toList();
  }

  @Test
  void readAheadInALargeFileDoesNotCountAsReuse() {
    try (Mount mount = Larder.mount(volume, "--cache-size=200", "--buffer-size=64")) {
      for (String name : List.of("large-old", "large-new")) {
        Path file = mount.resolve(name);
        List<Double> hits =
            Stream.generate(
                    () -> {
                      PageCache.drop(file);
                      return epoch(
                          1, false, _ -> Command.script("cat \"$1\" >/dev/null", file).output());
                    })
                .limit(4)
                .toList();
        System.out.printf("%s: %s%n", name, percents(hits));
        assertThat(hits.subList(name.endsWith("old") ? 1 : 2, 4)).allMatch(share -> share >= 0.45);
      }
    }
  }
}

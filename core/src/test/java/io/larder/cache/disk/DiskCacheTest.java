package io.larder.cache.disk;

import static io.larder.cache.Caches.hits;
import static io.larder.cache.Caches.put;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockKey;
import io.larder.cache.Caches;
import io.larder.cache.Checksums;
import io.larder.cache.DiskCache;
import io.larder.cache.Retention;
import io.larder.testkit.Command;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests a cache with one directory: its file format, its limits and damaged files. */
class DiskCacheTest {
  private static final BlockKey A = BlockKey.of("a", 20_000);
  private static final BlockKey B = BlockKey.of("b", 20_000);

  @TempDir Path root;
  private Metrics metrics;

  private DiskCache opened;

  private DiskCache open(long sizeBytes, double freeSpaceRatio) {
    close();
    metrics = new Metrics();
    opened =
        Caches.open(
            List.of(root),
            sizeBytes,
            metrics,
            "free-space-ratio=" + freeSpaceRatio,
            "cache-eviction=lru");
    return opened;
  }

  @AfterEach
  void close() {
    if (opened != null) {
      opened.close();
    }
  }

  private Path fileOf(BlockKey key) {
    String name = key.id().hex();
    return root.resolve("raw").resolve(name.substring(0, 2)).resolve(name);
  }

  @Test
  void anyRangeReadsBackAfterARestart() {
    put(open(1 << 20, 0), A);
    DiskCache cache = open(1 << 20, 0);

    assertThat(cache.usedBytes()).isEqualTo(20_480);
    List<Integer> edges = List.of(0, 1, 4095, 4096, 4097, 12_288, 16_384, 19_999, 20_000);
    for (int start : edges) {
      edges.stream()
          .filter(end -> end > start)
          .forEach(end -> assertThat(hits(cache, A, start, end - start)).isTrue());
    }
  }

  /** Caches that users have on their disks must stay readable, so these values never change. */
  @Test
  void formatOneIsFixed() throws IOException {
    BlockKey key = BlockKey.of("v1/00ff/1_0", 5);
    MemorySegment data = MemorySegment.ofArray("hello".getBytes(UTF_8));
    open(1 << 20, 0).write(key, data, Checksums.of(key, 0, data), Retention.Plain.READ);
    assertThat(root.resolve("larder-format")).hasContent("1");
    assertThat(
            HexFormat.of()
                .formatHex(
                    Files.readAllBytes(root.resolve("raw/f3/f3bf1d8760eed8fdbe4cd9a440bd3e84"))))
        .isEqualTo("68656c6c6f9e641a36");
  }

  @ParameterizedTest
  @ValueSource(strings = {"flip", "truncate", "zero", "swap", "shift"})
  void aDamagedFileIsACountedMiss(String damage) throws IOException {
    DiskCache cache = open(1 << 20, 0);
    put(cache, A);
    put(cache, B);
    byte[] file = Files.readAllBytes(fileOf(A));
    switch (damage) {
      case "flip" -> file[4100] ^= 1;
      case "truncate" -> file = Arrays.copyOf(file, 10_000);
      case "zero" -> Arrays.fill(file, (byte) 0);
      case "swap" -> file = Files.readAllBytes(fileOf(B));
      // Copy a whole span and its checksum to the wrong position.
      default -> {
        System.arraycopy(file, 0, file, 4096, 4096);
        System.arraycopy(file, 20_000, file, 20_004, 4);
      }
    }
    Files.write(fileOf(A), file);

    assertThat(hits(cache, A, 5000, 100)).isFalse();
    assertThat(metrics.total(Metric.CACHE_DAMAGED_BLOCKS)).isEqualTo(1);
    assertThat(fileOf(A)).doesNotExist();
    assertThat(hits(cache, B, 5000, 100)).isTrue();
  }

  @Test
  void theLeastRecentlyUsedBlockIsEvictedAndTheSizeLimitHoldsAcrossARestart() throws IOException {
    DiskCache cache = open(1 << 20, 0);
    put(cache, A);
    put(cache, B);
    for (int i = 0; i < 100; i++) {
      assertThat(put(cache, BlockKey.of("block " + i, 20_000))).isTrue();
      assertThat(hits(cache, A, 0, 1)).isTrue();
    }
    assertThat(cache.contains(B)).isFalse();
    assertThat(Caches.du(root)).isBetween(950L << 10, 1L << 20);

    assertThat(open(600 << 10, 0).usedBytes()).isEqualTo(countFiles() * 20_480).isPositive();
    assertThat(Caches.du(root)).isLessThanOrEqualTo(600 << 10);
  }

  private long countFiles() throws IOException {
    try (Stream<Path> files = Files.walk(root.resolve("raw"))) {
      return files.filter(Files::isRegularFile).count();
    }
  }

  @Test
  void usersMayDeleteTheWholeDirectory() {
    DiskCache cache = open(1 << 20, 0);
    put(cache, A);
    Command.of("rm", "-r", root).output();

    assertThat(hits(cache, A, 0, 1)).isFalse();
    assertThat(cache.usedBytes()).isZero();
    assertThat(put(cache, A)).isTrue();
    assertThat(metrics.total(Metric.CACHE_DAMAGED_BLOCKS)).isZero();
  }

  @Test
  void aDiskThatIsTooFullTakesNothing() {
    assertThat(put(open(1 << 20, 0.99999), A)).isFalse();
    assertThat(metrics.total(Metric.CACHE_SKIPPED_BLOCKS)).isEqualTo(1);
  }

  @Test
  void aDirectoryOfJuiceFsIsNotTouched() throws IOException {
    Files.createDirectory(root.resolve("rawstaging"));
    assertThatThrownBy(() -> open(1 << 20, 0)).hasMessageContaining("JuiceFS uses");
    assertThat(root.toFile().list()).containsExactly("rawstaging");
  }

  @Test
  void aLaterFormatIsRefused() throws IOException {
    Files.writeString(root.resolve("larder-format"), "2\n");
    assertThatThrownBy(() -> open(1 << 20, 0)).hasMessageContaining("format 2");
  }
}

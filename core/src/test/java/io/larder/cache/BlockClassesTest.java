package io.larder.cache;

import static io.larder.cache.Caches.hits;
import static io.larder.cache.Caches.keys;
import static io.larder.cache.Caches.put;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.testkit.Command;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests block classes, pins and expiry, with a disk for about 110 blocks and a manual clock. */
class BlockClassesTest {
  @TempDir Path root;

  private volatile Instant now = Instant.now();
  private Metrics metrics;
  private DiskCache cache;

  private void open(String... options) {
    close();
    metrics = new Metrics();
    cache = Caches.open(List.of(root), 7500 << 10, () -> now, metrics, options);
  }

  @AfterEach
  void close() {
    if (cache != null) {
      cache.close();
    }
  }

  private void advanceClock(Duration time) {
    now = now.plus(time);
    cache.runMaintenance();
  }

  private List<BlockKey> fill(String name, int count, Retention retention) {
    List<BlockKey> keys = keys(name, count);
    keys.forEach(key -> put(cache, key, retention));
    return keys;
  }

  private Pin pin(String name, int hours) {
    return Pin.named(name, now.plus(Duration.ofHours(hours)));
  }

  private long blocks(BlockClass blockClass) {
    return Caches.blocksOf(metrics, blockClass);
  }

  private long countCached(List<BlockKey> keys) {
    return keys.stream().filter(cache::contains).count();
  }

  @ParameterizedTest
  @ValueSource(strings = {"epoch", "lru", "2-random", "none"})
  void pinsEvictOtherBlocksUpToTheirLimitAndAreNeverEvicted(String eviction) {
    open("cache-eviction=" + eviction, "cache-pinned-share=60%");
    fill("old", 150, Retention.Plain.READ);
    List<BlockKey> pinned = fill("pinned", 80, new Retention.Pinned(pin("a", 1)));

    long count = blocks(BlockClass.PINNED);
    assertThat(count).isBetween(63L, 68L);
    assertThat(metrics.total(Metric.CACHE_UNPINNED_BLOCKS)).isEqualTo(80 - count);
    assertThat(metrics.total(Metric.CACHE_CLASS_EVICTED_BYTES, "class", "normal")).isPositive();

    fill("warmed", 200, Retention.Plain.WARMED);
    assertThat(pinned.subList(0, (int) count)).allMatch(cache::contains);
  }

  @Test
  void aDeadlineCanBeExtendedOrShortenedAndOverlappingPinsAreIndependent() {
    open();
    List<BlockKey> keys = fill("block", 10, new Retention.Pinned(pin("a", 1)));
    keys.subList(0, 4).forEach(key -> cache.promote(key, new Retention.Pinned(pin("b", 100))));

    cache.movePin(pin("a", 5));
    open();
    advanceClock(Duration.ofHours(2));
    assertThat(blocks(BlockClass.PINNED)).isEqualTo(10);

    advanceClock(Duration.ofHours(4));
    assertThat(blocks(BlockClass.PINNED)).isEqualTo(4);

    cache.movePin(pin("b", 0));
    advanceClock(Duration.ZERO);
    assertThat(blocks(BlockClass.PINNED)).isZero();
    assertThat(blocks(BlockClass.NORMAL)).isEqualTo(10);
    assertThat(root.resolve("pins")).isEmptyDirectory();
  }

  @Test
  void classesSurviveARestartAndEachExpiresAtItsOwnTime() {
    open();
    fill("index", 3, Retention.Plain.INDEX);
    List<BlockKey> normal = fill("normal", 4, Retention.Plain.READ);
    List<BlockKey> once = fill("once", 5, Retention.Plain.DISPOSABLE);
    assertThat(hits(cache, once.getFirst())).as("which makes it normal").isTrue();
    cache.runMaintenance();

    open();
    assertThat(Stream.of(BlockClass.values()).map(this::blocks)).containsExactly(0L, 3L, 5L, 4L);

    advanceClock(Duration.ofMinutes(61));
    assertThat(countCached(once)).isEqualTo(1);
    advanceClock(Duration.ofDays(6));
    assertThat(blocks(BlockClass.INDEX)).isEqualTo(3);
    advanceClock(Duration.ofDays(1));
    assertThat(blocks(BlockClass.INDEX)).isZero();
    assertThat(countCached(normal)).as("their space is not needed").isEqualTo(4);
  }

  @Test
  void normalBlocksAreEvictedForAnyNewBlockAfterAnIdleDay() {
    open();
    fill("old", 150, Retention.Plain.WARMED);
    assertThat(countCached(fill("early", 20, Retention.Plain.WRITTEN))).isLessThan(5);
    advanceClock(Duration.ofHours(25));
    assertThat(countCached(fill("late", 20, Retention.Plain.WRITTEN))).isEqualTo(20);
  }

  @Test
  void aClassBorrowsWhatIsFreeAndGivesItBack() {
    open("cache-index-share=20", "cache-normal-share=75", "cache-disposable-share=5");
    List<BlockKey> once = fill("once", 30, Retention.Plain.DISPOSABLE);
    fill("index", 60, Retention.Plain.INDEX);
    assertThat(List.of(blocks(BlockClass.DISPOSABLE), blocks(BlockClass.INDEX)))
        .containsExactly(30L, 60L);

    fill("normal", 30, Retention.Plain.READ);
    assertThat(countCached(once)).as("they are evicted first").isLessThan(25);
    assertThat(blocks(BlockClass.INDEX)).isEqualTo(60);

    fill("more", 100, Retention.Plain.READ);
    assertThat(blocks(BlockClass.DISPOSABLE)).isZero();
    assertThat(blocks(BlockClass.INDEX)).isBetween(18L, 22L);

    fill("scan", 100, Retention.Plain.DISPOSABLE);
    assertThat(blocks(BlockClass.DISPOSABLE)).isBetween(4L, 6L);
  }

  @Test
  void cacheExpireDropsWhatIsIdleAndNotPinnedAlsoAcrossARestart() {
    open("cache-expire=1h");
    List<BlockKey> keys = fill("block", 2, Retention.Plain.READ);
    List<BlockKey> pinned = fill("pinned", 1, new Retention.Pinned(pin("a", 9)));
    advanceClock(Duration.ofMinutes(50));
    hits(cache, keys.getFirst());
    advanceClock(Duration.ofMinutes(9));

    open("cache-expire=1h");
    advanceClock(Duration.ofMinutes(30));
    assertThat(keys.stream().map(cache::contains)).containsExactly(true, false);
    assertThat(countCached(pinned)).isEqualTo(1);
  }

  /** Caches that users have on their disks must stay readable, so these values never change. */
  @Test
  void formatOneOfPinsAndClassesIsFixed() throws IOException {
    now = Instant.parse("2030-01-01T00:00:00Z");
    open();
    put(cache, BlockKey.of("v1/00ff/1_0", 5), new Retention.Pinned(new Pin(1, now.plusSeconds(1))));
    put(cache, BlockKey.of("v1/00ff/1_0", 5), Retention.Plain.INDEX);

    assertThat(root.resolve("pins/0000000000000001.until")).hasContent("2030-01-01T00:00:01Z");
    assertThat(
            Command.script("cat \"$1\"/pins/*.[0-9a-f]* | od -An -tx1 | tr -d ' \\n'", root)
                .output())
        .isEqualTo("f3bf1d8760eed8fdbe4cd9a440bd3e8400001000");
    assertThat(Files.getLastModifiedTime(root.resolve("raw/f3/f3bf1d8760eed8fdbe4cd9a440bd3e84")))
        .hasToString("2030-01-01T00:00:00.111111Z");
  }
}

package io.larder.cache;

import static io.larder.cache.CountingOrigin.assertReads;
import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache.Intent;
import io.larder.config.Settings;
import io.larder.os.buffer.BufferPool;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.util.List;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.function.IntConsumer;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests what the block cache downloads and keeps, with a real disk and no peers. */
class BlockCacheTest {
  private static final int BLOCK = 1 << 20;

  @TempDir Path root;
  private final CountingOrigin origin = new CountingOrigin();
  private final BufferPool pool = new BufferPool(Environment.SYSTEM, 8 * BLOCK);

  private final Metrics metrics = new Metrics();
  private DiskCache disk;

  private BlockCache open(long cacheBytes, int prefetch, String... options) {
    disk = Caches.open(List.of(root), cacheBytes, metrics);
    return new BlockCache(
        Environment.SYSTEM,
        pool,
        disk,
        Peers.NONE,
        origin,
        BLOCK,
        Caches.options(options).with(Settings.PREFETCH, "" + prefetch),
        metrics);
  }

  @AfterEach
  void closeDisk() {
    disk.close();
  }

  private static BlockKey key(int number) {
    return BlockKey.of("block " + number, BLOCK);
  }

  private static void inParallel(int threads, IntConsumer work) {
    try (ExecutorService executor = Executors.newFixedThreadPool(threads)) {
      IntStream.range(0, threads)
          .mapToObj(thread -> CompletableFuture.runAsync(() -> work.accept(thread), executor))
          .toList()
          .forEach(CompletableFuture::join);
    }
  }

  @Test
  void manyReadersAndReadAheadShareOneDownloadOfEachBlock() {
    try (BlockCache cache = open(100 * BLOCK, 1)) {
      inParallel(
          16,
          thread -> {
            for (int block = 0; block < 40; block++) {
              cache.readAhead(key(Math.min(39, block + thread)), Retention.Plain.READ);
              assertReads(cache, key(block));
            }
          });
      assertThat(origin.bytes).hasValue(40L * BLOCK);
      await().until(() -> pool.usedBytes() == 0);
    }
  }

  @ParameterizedTest
  @ValueSource(ints = {0, 3})
  void moreReadersThanBuffersAllFinishWithTheRightBytes(int cacheBlocks) {
    try (BlockCache cache = open((long) cacheBlocks * BLOCK, 1)) {
      inParallel(
          32,
          thread -> {
            var random = new Random(thread);
            for (int step = 0; step < 20; step++) {
              int offset = random.nextInt(BLOCK);
              cache.readAhead(key(random.nextInt(50)), Retention.Plain.READ);
              assertReads(
                  cache,
                  key(random.nextInt(50)),
                  offset,
                  1 + random.nextInt(BLOCK - offset),
                  random.nextBoolean() ? Intent.STREAM : Intent.RANDOM);
            }
          });
    }
  }

  @Test
  void withoutPrefetchASmallReadFetchesAndCachesOnlyItsPart() {
    try (BlockCache cache = open(100 * BLOCK, 0)) {
      assertReads(cache, key(0), 5000, 100, Intent.RANDOM);
      assertReads(cache, key(0), 9000, 100, Intent.RANDOM);
      assertThat(origin.bytes).hasValue(64 << 10);
    }
  }

  @Test
  void prefetchBringsTheRestOfTheBlock() {
    try (BlockCache cache = open(100 * BLOCK, 1)) {
      assertReads(cache, key(0), 5000, 100, Intent.RANDOM);
      await().until(() -> cache.disk().contains(key(0)));
      assertReads(cache, key(0));
      assertThat(origin.bytes).hasValue(BLOCK + 100);
    }
  }

  @Test
  void aFailedDownloadIsNotRemembered() {
    try (BlockCache cache = open(100 * BLOCK, 1)) {
      origin.beforeEach =
          () -> {
            throw new LarderException(Reason.STORE_UNAVAILABLE, "down");
          };
      assertThatThrownBy(() -> assertReads(cache, key(0))).hasMessage("down");
      assertThat(pool.usedBytes()).isZero();

      origin.beforeEach = () -> {};
      assertReads(cache, key(0));
    }
  }

  @Test
  void warmingFailsIfTheCacheIsSmallerThanABlock() {
    try (BlockCache cache = open(BLOCK / 2, 1)) {
      assertThatThrownBy(() -> cache.warmupTarget().warm(key(0), null, ""))
          .hasMessageContaining("smaller than a block");
    }
  }

  @Test
  void neitherReadAheadNorThePiecesOfABlockCountAsHits() {
    try (BlockCache cache = open(100 * BLOCK, 1)) {
      cache.readAhead(key(0), Retention.Plain.READ);
      await().until(() -> disk.contains(key(0)));
      for (int pass = 0; pass < 2; pass++) {
        for (int offset = 0; offset < BLOCK; offset += BLOCK / 8) {
          assertReads(cache, key(0), offset, BLOCK / 8, Intent.STREAM);
        }
        assertThat(metrics.total(Metric.CACHE_MISS_BYTES)).isEqualTo(BLOCK);
        assertThat(metrics.total(Metric.CACHE_HIT_BYTES)).isEqualTo((long) pass * BLOCK);
      }
    }
  }

  @Test
  void aFooterIsKeptAsAnIndexPartUntilItsBlockIsDropped() {
    try (BlockCache cache = open(100 * BLOCK, 1)) {
      assertReads(cache, key(0), BLOCK - 8, 8, Intent.TAIL);
      assertReads(cache, key(0), BLOCK - 70_000, 70_000, Intent.TAIL);
      origin.bytes.set(0);

      assertReads(cache, key(0), BLOCK - 100_000, 99_000, Intent.TAIL);
      assertThat(origin.bytes).hasValue(0);
      assertThat(Caches.blocksOf(metrics, BlockClass.INDEX)).isEqualTo(2);
      assertThat(disk.contains(key(0))).isFalse();

      cache.drop(key(0));
      assertThat(disk.isEmpty()).isTrue();
    }
  }

  @Test
  void partialOnlyKeepsSmallBlocksAndSmallReads() {
    BlockKey small = BlockKey.of("small", 1000);
    try (BlockCache cache = open(100 * BLOCK, 1, "cache-partial-only")) {
      for (int pass = 0; pass < 2; pass++) {
        assertReads(cache, key(0));
        assertReads(cache, small);
        assertReads(cache, key(1), 5000, 100, Intent.RANDOM);
      }
      assertThat(origin.bytes).hasValue(2 * BLOCK + 1000 + (64 << 10));
    }
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void wholeBlocksThatAreWrittenAreCachedOnlyOnRequest(boolean large) {
    BlockKey small = BlockKey.of("small", 1000);
    try (BlockCache cache = open(100 * BLOCK, 1, "cache-large-write=" + large)) {
      for (BlockKey key : List.of(key(0), small)) {
        cache.written(
            key, MemorySegment.ofArray(CountingOrigin.contentOf(key)), Retention.Plain.WRITTEN);
      }
      assertThat(disk.contains(small)).isTrue();
      assertThat(disk.contains(key(0))).isEqualTo(large);
    }
  }
}

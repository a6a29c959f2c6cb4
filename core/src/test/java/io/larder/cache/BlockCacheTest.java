package io.larder.cache;

import static io.larder.cache.CountingOrigin.assertReads;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import io.larder.base.LarderException;
import io.larder.base.Metrics;
import io.larder.base.Reason;
import io.larder.buffer.BufferPool;
import io.larder.cache.BlockCache.Intent;
import java.nio.file.Path;
import java.util.List;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.function.IntConsumer;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class BlockCacheTest {
  private static final int BLOCK = 1 << 20;

  @TempDir Path root;
  private final CountingOrigin origin = new CountingOrigin();
  private final BufferPool pool = new BufferPool(8 * BLOCK);

  private BlockCache open(long cacheBytes, int prefetch) {
    var metrics = new Metrics();
    return new BlockCache(
        pool,
        new DiskCache(List.of(root), cacheBytes, 0, metrics),
        Peers.NONE,
        origin,
        prefetch,
        metrics);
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
              cache.readAhead(key(Math.min(39, block + thread)));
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
              cache.readAhead(key(random.nextInt(50)));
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
  void aSmallReadFetchesOnlyItsRangeWithoutPrefetch() {
    try (BlockCache cache = open(100 * BLOCK, 0)) {
      assertReads(cache, key(0), 5000, 100, Intent.RANDOM);
      assertReads(cache, key(0), 9000, 100, Intent.RANDOM);
      assertThat(origin.bytes).hasValue(200);
    }
  }

  @Test
  void prefetchBringsTheRestOfTheBlock() {
    try (BlockCache cache = open(100 * BLOCK, 1)) {
      assertReads(cache, key(0), 5000, 100, Intent.RANDOM);
      await().until(() -> cache.disk().holds(key(0)));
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
  void warmingFailsWhereNothingIsKept() {
    try (BlockCache cache = open(BLOCK / 2, 1)) {
      assertThatThrownBy(() -> cache.warm(key(0))).hasMessageContaining("smaller than a block");
    }
  }
}

package io.larder.cache.disk;

import static io.larder.cache.Caches.du;
import static io.larder.cache.Caches.hits;
import static io.larder.cache.Caches.keys;
import static io.larder.cache.Caches.put;
import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockClass;
import io.larder.cache.BlockKey;
import io.larder.cache.Caches;
import io.larder.cache.DiskCache;
import io.larder.cache.Pin;
import io.larder.cache.Retention;
import io.larder.os.DiskSpace;
import io.larder.simulation.ManualEnvironment;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.time.InstantSource;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests caches on several disks, on small or shared disks, and in memory, with real file systems.
 */
@Tag("slow")
class DisksTest {
  private static final long MIB = 1 << 20;

  private final Deque<DiskCache> opened = new ArrayDeque<>();
  private Metrics metrics;

  private DiskCache open(long sizeBytes, List<Path> disks, String... options) {
    metrics = new Metrics();
    opened.push(
        Caches.open(
            disks.stream().map(disk -> disk.resolve("volume")).toList(),
            sizeBytes,
            metrics,
            options));
    return opened.getFirst();
  }

  /** Creates a disk at a fixed path, because the path decides which blocks belong on the disk. */
  private static Path diskNamed(String name) {
    Path disk = Path.of("target", "disks", name);
    Command.script("rm -rf \"$1\"; mkdir -p \"$1\"", disk).output();
    return disk;
  }

  @AfterEach
  void closeAll() {
    opened.forEach(DiskCache::close);
    opened.clear();
  }

  private static List<BlockKey> fill(DiskCache cache, String name, int count) {
    List<BlockKey> keys = keys(name, count);
    keys.forEach(key -> put(cache, key));
    return keys;
  }

  @Test
  void disksOfDifferentSizesAllFillUpToTheirFreeSpaceRatio() throws IOException {
    List<Path> disks = List.of(Machine.disk(16), Machine.disk(64));
    fill(open(1L << 40, disks, "free-space-ratio=0.25"), "block", 1500);

    for (Path disk : disks) {
      DiskSpace space = DiskSpace.of(disk);
      assertThat((double) space.freeBytes() / space.totalBytes()).isBetween(0.25, 0.28);
    }
  }

  @Test
  void maxUseHoldsByDuOnADiskThatReportsNoInodes() throws IOException {
    Path disk = Machine.scratchInMemory("disk", "-o", "size=40m,nr_inodes=0");
    assertThat(DiskSpace.of(disk).totalInodes()).isZero();

    fill(open(1L << 40, List.of(disk), "cache-max-use=25"), "block", 400);
    assertThat(du(disk)).isBetween(8 * MIB, 10 * MIB);
  }

  @Test
  void tinyBlocksKeepTheMinimumOfFreeInodesAndEvictNoBlockOfAnotherVolume() throws IOException {
    Path disk = Machine.disk(200, "-N", 5000);
    DiskCache other = open(100 * MIB, List.of(disk.resolve("other")), "free-space-ratio=0.1");
    List<BlockKey> kept = fill(other, "kept", 100);
    DiskCache cache = open(100 * MIB, List.of(disk), "free-space-ratio=0.1");

    for (int number = 0; number < 20_000; number++) {
      put(cache, BlockKey.of("tiny " + number, 10));
      DiskSpace space = DiskSpace.of(disk);
      assertThat(space.freeInodes()).isGreaterThanOrEqualTo(space.totalInodes() / 10);
    }
    other.runMaintenance();
    assertThat(Caches.gauge(metrics, "larder_cache_blocks")).isGreaterThan(3500);
    assertThat(kept).allMatch(other::contains);
  }

  @Test
  void blocksAndPinsAreFoundAndRebalancedAfterAnyChangeOfDisks() {
    Path one = diskNamed("one");
    Path two = diskNamed("two");
    Path three = diskNamed("three");
    DiskCache first = open(24 * MIB, List.of(one));
    List<BlockKey> keys = keys("block", 300);
    var pinned = new Retention.Pinned(Pin.named("a", Instant.now().plusSeconds(600)));
    keys.subList(0, 30).forEach(key -> put(first, key, pinned));
    fill(first, "block", 300);
    closeAll();

    DiskCache grown = open(24 * MIB, List.of(two, three, one));
    assertThat(keys).allMatch(key -> hits(grown, key));
    assertThat(List.of(one, two, three))
        .allMatch(disk -> du(disk) > 5 * MIB && du(disk) <= 8 * MIB);
    closeAll();

    DiskCache reordered = open(24 * MIB, List.of(one, two, three));
    assertThat(keys).allMatch(key -> hits(reordered, key));
    assertThat(metrics.total(Metric.CACHE_MOVED_BLOCKS)).isZero();
    closeAll();

    // The clock stands still. A running cache has not loaded the pins of files that are copied in,
    // so its next maintenance could evict them.
    try (var env = new ManualEnvironment();
        var shrunk =
            new DiskCache(
                env,
                List.of(one.resolve("volume"), two.resolve("volume")),
                24 * MIB,
                1_000_000,
                Caches.options(),
                InstantSource.system(),
                new Metrics())) {
      env.advance(Duration.ZERO);
      Command.of("cp", "-r", three.resolve("volume"), two).output();
      assertThat(keys).as("before any scan").allMatch(key -> hits(shrunk, key));
    }
    open(24 * MIB, List.of(two, one));
    assertThat(Caches.blocksOf(metrics, BlockClass.PINNED)).isEqualTo(30);
  }

  @Test
  void aScanForgetsDeletedFilesAndRemovesTheTemporaryFilesOfADeadWriter() {
    Path disk = Machine.scratch("disk");
    DiskCache cache = open(100 * MIB, List.of(disk));
    fill(cache, "block", 20);
    Command.script(
            "cd \"$1\"/volume; rm -r raw; touch -d '1 minute ago' tmp/0123456789abcdef-1", disk)
        .output();

    cache.runMaintenance();
    assertThat(cache.usedBytes()).isZero();
    assertThat(disk.resolve("volume/tmp")).isEmptyDirectory();
  }

  @Test
  void cachesThatShareADirectoryReadEachOthersBlocksAndKeepItWithinTheLargerSize() {
    Path disk = Machine.scratch("shared");
    DiskCache large = open(10 * MIB, List.of(disk));
    DiskCache small = open(2 * MIB, List.of(disk));
    List<BlockKey> keys = fill(large, "block", 100);
    small.runMaintenance();
    assertThat(keys).allMatch(key -> hits(small, key));

    List<BlockKey> contested = keys("contested", 400);
    Stream.of(large, small, large, small)
        .map(
            cache ->
                CompletableFuture.runAsync(
                    () ->
                        contested.stream()
                            .filter(key -> !hits(cache, key))
                            .forEach(key -> put(cache, key)),
                    Thread::startVirtualThread))
        .toList()
        .forEach(CompletableFuture::join);
    large.runMaintenance();
    assertThat(du(disk)).isBetween(6 * MIB, 10 * MIB);
    assertThat(metrics.total(Metric.CACHE_DAMAGED_BLOCKS)).isZero();
  }

  @Test
  void aFrozenDiskTakesNoBlocksButStillServesReads() {
    Path disk = Machine.disk(32);
    DiskCache cache = open(100 * MIB, List.of(disk));
    List<BlockKey> keys = fill(cache, "block", 10);

    Command.of("fsfreeze", "--freeze", disk).output();
    try {
      assertThat(put(cache, BlockKey.of("a", 10))).isFalse();
      assertThat(cache.problems()).singleElement().asString().contains("did not answer for 3 s");
      assertThat(keys).allMatch(key -> hits(cache, key));
    } finally {
      Command.of("fsfreeze", "--unfreeze", disk).output();
    }
    await().until(() -> put(cache, BlockKey.of("a", 10)));
  }

  @Test
  void memoryHoldsItsSizeWhileManyReadAndWrite() {
    DiskCache cache = open(2 * MIB, List.of(), "cache-eviction=lru");
    List<BlockKey> keys = keys("block", 64);
    IntStream.range(0, 8)
        .mapToObj(
            seed ->
                CompletableFuture.runAsync(
                    () ->
                        new Random(seed)
                            .ints(300, 0, 64)
                            .mapToObj(keys::get)
                            .filter(key -> !hits(cache, key, 1, 64_000))
                            .forEach(key -> put(cache, key)),
                    task -> Environment.SYSTEM.start("user", task)))
        .toList()
        .forEach(CompletableFuture::join);
    assertThat(keys.stream().filter(key -> hits(cache, key)).count()).isBetween(30L, 32L);
  }

  @Test
  void aScanContinuesAfterAFileThatItCannotStat() {
    Path disk = Machine.scratch("disk");
    fill(open(100 * MIB, List.of(disk)), "block", 20);
    closeAll();
    Command.script("mkdir -p \"$1\"/volume/raw/00; cd $_; ln -s $2 $2", disk, "0".repeat(32))
        .output();

    assertThat(open(100 * MIB, List.of(disk)).hasScanned()).isTrue();
    assertThat(Caches.gauge(metrics, "larder_cache_blocks")).isEqualTo(20);
  }
}

package io.larder.cache;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.disk.CacheDirectory;
import io.larder.cache.disk.CacheDisk;
import io.larder.cache.disk.DirectoryDisk;
import io.larder.cache.disk.DiskSet;
import io.larder.cache.disk.MemoryDisk;
import io.larder.cache.eviction.AdmissionResult;
import io.larder.cache.eviction.BlockIndex;
import io.larder.cache.eviction.CachePolicy;
import io.larder.config.Options;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.time.Duration;
import java.time.InstantSource;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.function.ToLongFunction;
import org.jspecify.annotations.Nullable;

/**
 * The part of the cache that stores blocks, with checksums and within a size limit. It uses one or
 * more directories, or memory, or nothing at all if caching is disabled.
 */
public final class DiskCache implements AutoCloseable {
  /** The memory that the index needs for each cached block. */
  public static final int INDEX_BYTES_PER_BLOCK = BlockIndex.BYTES_PER_BLOCK;

  /**
   * How many disks are searched for a block that is in no index, in case a user has copied its file
   * in since the last scan.
   */
  private static final int MAX_GUESSES = 4;

  private final List<CacheDisk> disks = new ArrayList<>();
  private final @Nullable DiskSet diskSet;
  private final CacheCounters counters;
  private final Periodic ticker;
  private volatile @Nullable Pin lastMoved;

  /**
   * Opens the volume's directory on each disk, and scans them in the background.
   *
   * @param directories none for a cache in memory
   * @param sizeBytes 0 for no cache
   */
  public DiskCache(
      Environment env,
      List<Path> directories,
      long sizeBytes,
      long maxBlocks,
      Options options,
      InstantSource time,
      Metrics metrics) {
    counters =
        CacheCounters.of(
            metrics,
            directories.isEmpty() ? "memory" : DirectoryDisk.nameOf(directories.getFirst()));
    if (sizeBytes > 0 && !directories.isEmpty()) {
      List<DirectoryDisk> opened =
          directories.stream()
              .map(
                  root ->
                      new DirectoryDisk(
                          env,
                          root,
                          options,
                          time,
                          CacheCounters.of(metrics, DirectoryDisk.nameOf(root))))
              .toList();
      diskSet = new DiskSet(env, opened, sizeBytes, maxBlocks, counters);
      disks.addAll(opened);
    } else {
      diskSet = null;
      if (sizeBytes > 0) {
        disks.add(
            new MemoryDisk(
                env,
                new BlockIndex(env, CachePolicy.of(options), time, counters),
                sizeBytes,
                maxBlocks));
      }
    }
    registerMetrics(metrics);
    ticker =
        env.every(
            "cache-clock",
            Duration.ofSeconds(1),
            () -> {
              disks.forEach(CacheDisk::tick);
              Optional.ofNullable(diskSet).ifPresent(DiskSet::updateShares);
            });
  }

  private void registerMetrics(Metrics metrics) {
    metrics.gauge(Metric.CACHE_USED_BYTES, this::usedBytes);
    metrics.gauge(Metric.CACHE_CAPACITY_BYTES, this::capacityBytes);
    metrics.gauge(Metric.CACHE_BLOCKS, () -> sum(disk -> disk.index().blocks()));
    for (BlockClass blockClass : BlockClass.values()) {
      metrics.gauge(
          Metric.CACHE_CLASS_BYTES,
          () -> sum(disk -> disk.index().storedBytes(blockClass)),
          blockClass.label());
      metrics.gauge(
          Metric.CACHE_CLASS_BLOCKS,
          () -> sum(disk -> disk.index().blocks(blockClass)),
          blockClass.label());
    }
    for (CacheDisk disk : disks) {
      metrics.gauge(Metric.CACHE_DISK_USED_BYTES, disk::usedBytes, disk.name());
      metrics.gauge(Metric.CACHE_DISK_CAPACITY_BYTES, disk::capacityBytes, disk.name());
      metrics.gauge(Metric.CACHE_DISK_BAD, () -> disk.canRead() ? 0 : 1, disk.name());
      metrics.gauge(Metric.CACHE_DISK_FAILING, () -> disk.isHealthy() ? 0 : 1, disk.name());
      metrics.gauge(Metric.CACHE_DISK_PAUSED, () -> disk.problem().isEmpty() ? 0 : 1, disk.name());
    }
  }

  private long sum(ToLongFunction<CacheDisk> value) {
    return disks.stream().mapToLong(value).sum();
  }

  /**
   * Creates a volume's cache directory, or checks that an existing one is Larder's. This is for
   * callers that keep other files there, such as staged blocks.
   */
  public static void claimDirectory(Path directory) throws IOException {
    new CacheDirectory(directory).claim();
  }

  /** Returns the directories whose disks are not ejected. */
  public List<Path> workingDirectories() {
    return diskSet == null ? List.of() : diskSet.workingDirectories();
  }

  /** Returns the disks, or none if the cache is in memory. */
  public List<DirectoryDisk> directoryDisks() {
    return diskSet == null ? List.of() : diskSet.disks();
  }

  /** Throws the cause of the failure if directories were configured and none could be opened. */
  public void requireAnyDisk() {
    Optional.ofNullable(diskSet).ifPresent(DiskSet::requireAny);
  }

  /** Returns a sentence for each disk that currently accepts no blocks, which says why. */
  public List<String> problems() {
    return disks.stream()
        .filter(disk -> !disk.problem().isEmpty())
        .map(disk -> "caching in " + disk.name() + " is paused: " + disk.problem())
        .toList();
  }

  public int failingDisks() {
    return (int) disks.stream().filter(disk -> !disk.isHealthy()).count();
  }

  public boolean isEnabled() {
    return !disks.isEmpty();
  }

  public boolean isEmpty() {
    return sum(disk -> disk.index().blocks()) == 0;
  }

  public boolean hasPins() {
    return sum(disk -> disk.index().blocks(BlockClass.PINNED)) > 0;
  }

  public long usedBytes() {
    return sum(disk -> disk.index().storedBytes());
  }

  public long pinnedBytes() {
    return sum(disk -> disk.index().storedBytes(BlockClass.PINNED));
  }

  public long capacityBytes() {
    return sum(CacheDisk::capacityBytes);
  }

  /**
   * Checks on the disk that the block is there and has the right length. This does not update the
   * block's recency.
   */
  public boolean contains(BlockKey key) {
    try (OpenBlock block = openBlock(key, Retention.Plain.DISPOSABLE)) {
      return block != null;
    }
  }

  public boolean read(BlockKey key, int offset, MemorySegment into, Retention retention) {
    return search(key.id(), disk -> disk.read(key, offset, into, retention) ? disk : null) != null;
  }

  @Nullable OpenBlock openBlock(BlockKey key, Retention retention) {
    return search(key.id(), disk -> disk.openBlock(key, retention));
  }

  /**
   * Tries the disks whose indexes list the block, and then those that may have it without listing
   * it. Returns the first result that is not null.
   */
  private <T> @Nullable T search(BlockId id, Function<CacheDisk, @Nullable T> attempt) {
    for (CacheDisk disk : disks) {
      T found = disks.size() == 1 || disk.index().contains(id) ? attempt.apply(disk) : null;
      if (found != null) {
        return found;
      }
    }
    int guesses = 0;
    for (DirectoryDisk disk :
        diskSet == null || disks.size() == 1 ? List.<DirectoryDisk>of() : diskSet.ranked(id)) {
      boolean mayHave = guesses++ < MAX_GUESSES || disk.mayHaveUnindexedBlocks();
      T found = mayHave && !disk.index().contains(id) ? attempt.apply(disk) : null;
      if (found != null) {
        return found;
      }
    }
    return null;
  }

  /**
   * Returns whether the index of a readable disk lists the block. The check does no I/O, so the
   * result may be out of date.
   */
  public boolean mayHave(BlockId id) {
    for (CacheDisk disk : disks) {
      if (disk.canRead() && disk.index().contains(id)) {
        return true;
      }
    }
    return false;
  }

  /**
   * Offers a block to the cache. A failure to store it is reported in the result, and is never
   * thrown. The bytes are borrowed.
   */
  public AdmissionResult write(
      BlockKey key, MemorySegment data, byte[] checksums, Retention retention) {
    if (!isEnabled() || retention == Retention.Plain.EXCLUDED) {
      return AdmissionResult.NO_SPACE;
    }
    AdmissionResult result =
        (diskSet == null ? disks.getFirst() : diskSet.diskForWrite(key))
            .write(key, data, checksums, retention);
    if (!result.isStored()) {
      countNotStored(result, data.byteSize());
    }
    return result;
  }

  /**
   * Gives a cached block the recency and the pin that it would have if a warm-up had just fetched
   * it. Returns false if the block is not cached.
   */
  public boolean promote(BlockKey key, Retention retention) {
    return contains(key)
        && disks.stream()
            .filter(disk -> disk.canRead() && disk.index().contains(key.id()))
            .anyMatch(disk -> disk.promote(key, retention));
  }

  /** Sets the deadline for all blocks of the pin. It may be earlier or later than before. */
  public void movePin(Pin pin) {
    if (!pin.equals(lastMoved)) {
      disks.forEach(disk -> disk.movePin(pin));
      lastMoved = pin;
    }
  }

  void drop(BlockId id) {
    disks.stream().filter(disk -> disk.index().contains(id)).forEach(disk -> disk.drop(id));
  }

  WarmupTarget.Capacity availableCapacity(boolean forPins) {
    return disks.stream()
        .filter(CacheDisk::canRead)
        .map(disk -> disk.index().availableCapacity(forPins))
        .reduce(new WarmupTarget.Capacity(0, 0), WarmupTarget.Capacity::plus);
  }

  public List<Pin> pinsOf(BlockId id) {
    return disks.stream().flatMap(disk -> disk.index().pinsOf(id).stream()).toList();
  }

  boolean isIndexed(BlockId id) {
    return disks.stream().anyMatch(disk -> disk.index().contains(id));
  }

  boolean hasUnreadable() {
    return disks.stream().anyMatch(disk -> !disk.canRead() && disk.index().blocks() > 0);
  }

  public boolean hasScanned() {
    return disks.stream().allMatch(CacheDisk::hasScanned);
  }

  void forEach(Consumer<BlockIndex.Entry> visitor) {
    disks.stream().filter(CacheDisk::canRead).forEach(disk -> disk.index().forEach(visitor));
  }

  /** Returns the block's length, or 0 if it is not cached. */
  int lengthOf(BlockId id) {
    return disks.stream()
        .filter(disk -> disk.index().contains(id))
        .mapToInt(disk -> disk.lengthOf(id))
        .max()
        .orElse(0);
  }

  public void countNotStored(AdmissionResult result, long lengthBytes) {
    counters.skipped().increment(result == AdmissionResult.DECLINED ? 0 : 1);
    (result == AdmissionResult.FAILED ? counters.bypassedDisk() : counters.bypassedFull())
        .increment((double) lengthBytes);
  }

  /** Counts bytes that were fetched, and that a rule or an option kept out of the cache. */
  public void countBypassed(long lengthBytes) {
    counters.bypassedByRule().increment((double) lengthBytes);
  }

  /** Runs all background maintenance immediately. This is for tests. */
  public void runMaintenance() {
    disks.forEach(CacheDisk::tick);
    if (diskSet != null) {
      diskSet.runMaintenance();
      diskSet.rebalance();
    }
  }

  @Override
  public void close() {
    ticker.close();
    Optional.ofNullable(diskSet).ifPresent(DiskSet::close);
    disks.forEach(CacheDisk::close);
  }
}

package io.larder.cache;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.disk.CacheCounters;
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

/** A bounded, checksummed cache of blocks: in directories, in memory, or nowhere. */
public final class DiskCache implements AutoCloseable {
  /** What the memory budget must allow for each block. */
  public static final int INDEX_BYTES_PER_BLOCK = BlockIndex.BYTES_PER_BLOCK;

  /**
   * How many scanned disks are asked for a block that no index knows: a user may have copied it in.
   */
  private static final int MAX_GUESSES = 4;

  private final List<CacheDisk> disks = new ArrayList<>();
  private final @Nullable DiskSet set;
  private final CacheCounters counters;
  private final Periodic clock;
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
      set = new DiskSet(env, opened, sizeBytes, maxBlocks, counters);
      disks.addAll(opened);
    } else {
      set = null;
      if (sizeBytes > 0) {
        disks.add(
            new MemoryDisk(
                env,
                new BlockIndex(env, CachePolicy.of(options), time, counters),
                sizeBytes,
                maxBlocks));
      }
    }
    describe(metrics);
    clock =
        env.every(
            "cache-clock",
            Duration.ofSeconds(1),
            () -> {
              disks.forEach(CacheDisk::tick);
              Optional.ofNullable(set).ifPresent(DiskSet::shareOut);
            });
  }

  private void describe(Metrics metrics) {
    metrics.gauge(Metric.CACHE_USED_BYTES, this::usedBytes);
    metrics.gauge(Metric.CACHE_CAPACITY_BYTES, this::capacityBytes);
    metrics.gauge(Metric.CACHE_BLOCKS, () -> sum(disk -> disk.index().blocks()));
    for (BlockClass kind : BlockClass.values()) {
      metrics.gauge(
          Metric.CACHE_CLASS_BYTES,
          () -> sum(disk -> disk.index().storedBytes(kind)),
          kind.label());
      metrics.gauge(
          Metric.CACHE_CLASS_BLOCKS, () -> sum(disk -> disk.index().blocks(kind)), kind.label());
    }
    for (CacheDisk disk : disks) {
      metrics.gauge(Metric.CACHE_DISK_USED_BYTES, disk::usedBytes, disk.name());
      metrics.gauge(Metric.CACHE_DISK_CAPACITY_BYTES, disk::capacityBytes, disk.name());
      metrics.gauge(Metric.CACHE_DISK_BAD, () -> disk.canRead() ? 0 : 1, disk.name());
      metrics.gauge(Metric.CACHE_DISK_FAILING, () -> disk.isWell() ? 0 : 1, disk.name());
      metrics.gauge(Metric.CACHE_DISK_PAUSED, () -> disk.trouble().isEmpty() ? 0 : 1, disk.name());
    }
  }

  private long sum(ToLongFunction<CacheDisk> value) {
    return disks.stream().mapToLong(value).sum();
  }

  /** Makes a volume's directory, or checks that it is ours, for a use other than caching. */
  public static void claimDirectory(Path directory) throws IOException {
    new CacheDirectory(directory).claim();
  }

  /** The directories that are not set aside. */
  public List<Path> workingDirectories() {
    return set == null ? List.of() : set.workingDirectories();
  }

  /** Fails, with the cause, if there are directories and none could be opened. */
  public void requireAnyDisk() {
    Optional.ofNullable(set).ifPresent(DiskSet::requireAny);
  }

  /** A sentence for each disk that takes no blocks. */
  public List<String> troubles() {
    return disks.stream()
        .filter(disk -> !disk.trouble().isEmpty())
        .map(disk -> "caching in " + disk.name() + " is paused: " + disk.trouble())
        .toList();
  }

  public int failingDisks() {
    return (int) disks.stream().filter(disk -> !disk.isWell()).count();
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

  /** Whether the block is there now, and whole. Asking is no use of it. */
  public boolean holds(BlockKey key) {
    try (OpenBlock block = hold(key, Retention.Plain.DISPOSABLE)) {
      return block != null;
    }
  }

  public boolean read(BlockKey key, int offset, MemorySegment into, Retention retention) {
    return search(key.id(), disk -> disk.read(key, offset, into, retention) ? disk : null) != null;
  }

  @Nullable OpenBlock hold(BlockKey key, Retention retention) {
    return search(key.id(), disk -> disk.hold(key, retention));
  }

  /**
   * Tries the disks whose indexes know the block, and then those that may not know all they have.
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
        set == null || disks.size() == 1 ? List.<DirectoryDisk>of() : set.ranked(id)) {
      boolean mayHave =
          guesses++ < MAX_GUESSES || !disk.upkeep.hasScanned() || disk.upkeep.isShared();
      T found = mayHave && !disk.index().contains(id) ? attempt.apply(disk) : null;
      if (found != null) {
        return found;
      }
    }
    return null;
  }

  /** Asks only the indexes, so it is quick and may be out of date. */
  public boolean mayHave(BlockId id) {
    for (CacheDisk disk : disks) {
      if (disk.canRead() && disk.index().contains(id)) {
        return true;
      }
    }
    return false;
  }

  /** Failing to store a block is never an error. The bytes are borrowed. */
  public AdmissionResult write(
      BlockKey key, MemorySegment data, byte[] checksums, Retention retention) {
    if (!isEnabled() || retention == Retention.Plain.EXCLUDED) {
      return AdmissionResult.NO_ROOM;
    }
    AdmissionResult outcome =
        (set == null ? disks.getFirst() : set.placeFor(key)).write(key, data, checksums, retention);
    if (!outcome.isStored()) {
      countRefused(outcome, data.byteSize());
    }
    return outcome;
  }

  /**
   * Treats a cached block as one that a warm-up has just brought. Returns false if it is not here.
   */
  boolean promote(BlockKey key, Retention retention) {
    return holds(key)
        && disks.stream()
            .filter(disk -> disk.canRead() && disk.index().contains(key.id()))
            .anyMatch(disk -> disk.promote(key, retention));
  }

  /** Gives all the pin's blocks its deadline, which may be sooner or later than they had. */
  public void movePin(Pin pin) {
    if (!pin.equals(lastMoved)) {
      disks.forEach(disk -> disk.movePin(pin));
      lastMoved = pin;
    }
  }

  void drop(BlockId id) {
    disks.stream().filter(disk -> disk.index().contains(id)).forEach(disk -> disk.drop(id));
  }

  WarmupTarget.Room room(boolean forPins) {
    return disks.stream()
        .filter(CacheDisk::canRead)
        .map(disk -> disk.index().room(forPins))
        .reduce(new WarmupTarget.Room(0, 0), WarmupTarget.Room::plus);
  }

  List<Pin> pinsOf(BlockId id) {
    return disks.stream().flatMap(disk -> disk.index().pinsOf(id).stream()).toList();
  }

  boolean isIndexed(BlockId id) {
    return disks.stream().anyMatch(disk -> disk.index().contains(id));
  }

  boolean hasUnreadable() {
    return disks.stream().anyMatch(disk -> !disk.canRead() && disk.index().blocks() > 0);
  }

  public boolean hasScanned() {
    return disks.stream().allMatch(CacheDisk::isListed);
  }

  void forEach(Consumer<BlockIndex.Listed> visitor) {
    disks.stream().filter(CacheDisk::canRead).forEach(disk -> disk.index().forEach(visitor));
  }

  /** 0 if the block is not here. */
  int lengthOf(BlockId id) {
    return disks.stream()
        .filter(disk -> disk.index().contains(id))
        .mapToInt(disk -> disk.lengthOf(id))
        .max()
        .orElse(0);
  }

  public void countRefused(AdmissionResult outcome, long lengthBytes) {
    counters.skipped().increment(outcome == AdmissionResult.DECLINED ? 0 : 1);
    (outcome == AdmissionResult.FAILED ? counters.bypassedDisk() : counters.bypassedFull())
        .increment((double) lengthBytes);
  }

  /** These bytes were fetched, and were not to be cached. */
  public void countBypassed(long lengthBytes) {
    counters.bypassedByRule().increment((double) lengthBytes);
  }

  /** For tests: does now what the background would do soon. */
  public void tidy() {
    disks.forEach(CacheDisk::tick);
    if (set != null) {
      set.tidy();
      set.rebalance();
    }
  }

  @Override
  public void close() {
    clock.close();
    Optional.ofNullable(set).ifPresent(DiskSet::close);
    disks.forEach(CacheDisk::close);
  }
}

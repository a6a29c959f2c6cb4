package io.larder.backend.bucket.scratch;

import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.config.BucketSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.config.Units;
import io.larder.vfs.recovery.RecoveryState;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BooleanSupplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Creates a mount's scratch files, and keeps their total size within {@code scratch-size}. A file
 * goes to the cache disk with the most room, or to shared memory if no disk has any.
 */
public final class ScratchSpace implements AutoCloseable {
  /** The unit in which scratch files hold and count bytes. */
  public static final int BLOCK_BYTES = 128 << 10;

  private static final Logger LOG = LoggerFactory.getLogger(ScratchSpace.class);
  private static final Duration TOUCH_EVERY = Duration.ofMinutes(1);
  private static final Duration EVICTION_TIMEOUT = Duration.ofSeconds(3);
  private static final Duration EVICTION_POLL = Duration.ofMillis(100);
  private static final long MIN_FREE_DISK_BYTES = 8 * Units.MIB;

  /**
   * A file's copies may take up to this many times the room that is left. So one stream takes at
   * most four fifths, and any number of them leave some room for others.
   */
  private static final int COPIES_PER_FREE_BYTE = 4;

  /**
   * Where a mount's scratch files may lie.
   *
   * @param cacheDirectories the bucket's directory on each cache disk
   * @param memoryBytes how much shared memory they may take
   */
  public record Places(RecoveryState recovery, List<Path> cacheDirectories, long memoryBytes) {}

  private final Environment env;
  private final RecoveryState recovery;
  private final int blockBytes;
  private final long limitBytes;
  private final double freeSpaceRatio;
  private final Runnable awaitDeletions;
  private final ScratchMemory memory;
  private final List<ScratchDirectory> disks;

  /** Also has the directories that earlier servers used with another {@code cache-dir}. */
  private final Map<Path, ScratchDirectory> directories = new ConcurrentHashMap<>();

  private final Map<ScratchArea, Long> usedByArea = new HashMap<>();
  private final Periodic toucher;
  private long usedBytes;

  /**
   * @param awaitDeletions waits for the files that are about to be deleted, before a lack of space
   *     is reported
   */
  public ScratchSpace(
      Environment env,
      Places places,
      int blockBytes,
      Runnable awaitDeletions,
      Options options,
      Metrics metrics) {
    this.env = env;
    this.recovery = places.recovery();
    this.blockBytes = blockBytes;
    this.limitBytes = options.get(BucketSettings.SCRATCH_SIZE);
    this.freeSpaceRatio = options.get(Settings.FREE_SPACE_RATIO);
    this.awaitDeletions = awaitDeletions;
    this.memory = new ScratchMemory(recovery.scratchMemory(), places.memoryBytes());
    this.disks =
        places.cacheDirectories().stream()
            .map(cache -> directoryAt(ScratchDirectory.pathIn(cache, recovery.name())))
            .toList();
    this.toucher =
        env.everyUntilInterrupted(
            "scratch-sweep",
            TOUCH_EVERY,
            () -> directories.values().forEach(directory -> directory.touchAndSweep(env.now())));
    metrics.gauge(Metric.SCRATCH_BYTES, this::usedBytes);
  }

  private ScratchDirectory directoryAt(Path path) {
    return directories.computeIfAbsent(path, _ -> new ScratchDirectory(path, freeSpaceRatio));
  }

  public int blockBytes() {
    return blockBytes;
  }

  /** Returns the most that scratch files may take on disks. */
  public long diskLimitBytes() {
    return disks.isEmpty() ? 0 : limitBytes;
  }

  /** Creates an empty file. The name must be unique. */
  public ScratchFile create(String name) {
    var _ =
        disks.isEmpty()
            || beforeOrAfterDeletions(
                () -> disks.stream().anyMatch(disk -> disk.freeBytes(0) >= MIN_FREE_DISK_BYTES));
    record Candidate(ScratchDirectory disk, long freeBytes) {}
    List<ScratchDirectory> roomiestFirst =
        disks.stream()
            .map(disk -> new Candidate(disk, disk.freeBytes(0)))
            .filter(candidate -> candidate.freeBytes() >= MIN_FREE_DISK_BYTES)
            .sorted(Comparator.comparingLong(Candidate::freeBytes).reversed())
            .map(Candidate::disk)
            .toList();
    for (ScratchDirectory disk : roomiestFirst) {
      try {
        return formatted(disk, disk.create(name), name);
      } catch (IOException | LarderException e) {
        LOG.warn(
            "cannot create a scratch file in {}: {}", disk.path(), LarderException.describe(e));
      }
    }
    return formatted(memory, memory.create(name), name);
  }

  private ScratchFile formatted(ScratchArea area, ScratchArea.Storage storage, String name) {
    var file = new ScratchFile(this, area, storage, blockBytes);
    try {
      file.format(name);
      return file;
    } catch (LarderException e) {
      file.delete();
      throw e;
    }
  }

  /** Opens a predecessor's file. Returns nothing if it is missing or damaged. */
  public Optional<ScratchFile> recover(String location, String name) {
    ScratchArea area =
        location.startsWith(ScratchMemory.PREFIX)
            ? memory
            : directoryAt(requireNonNull(Path.of(location).getParent()));
    ScratchFile file = null;
    try {
      file = new ScratchFile(this, area, area.open(location), blockBytes);
      file.recover(name);
      return Optional.of(file);
    } catch (IOException | LarderException e) {
      LOG.error("the scratch file {} is lost: {}", location, LarderException.describe(e));
      if (file != null) {
        file.delete();
      }
      return Optional.empty();
    }
  }

  /** Deletes what earlier servers left, except for these files. Call it before creating any. */
  public void deleteAllBut(Set<String> locations) {
    memory.deleteAllBut(locations);
    directories.values().forEach(directory -> directory.deleteAllBut(locations));
  }

  /** Called when the mount has ended. */
  public void deleteAll() {
    directories.values().forEach(ScratchDirectory::delete);
  }

  private synchronized long usedBytes() {
    return usedBytes;
  }

  private synchronized long usedIn(ScratchArea area) {
    return usedByArea.getOrDefault(area, 0L);
  }

  synchronized void count(ScratchArea area, long bytes) {
    usedBytes += bytes;
    usedByArea.merge(area, bytes, Long::sum);
  }

  boolean hasRoomForCopy(ScratchArea area, long ownBytes, long bytes) {
    return beforeOrAfterDeletions(
        () ->
            Math.min(limitBytes - usedBytes(), area.freeBytes(usedIn(area))) - bytes
                >= ownBytes / COPIES_PER_FREE_BYTE);
  }

  /** Counts the bytes as used, or fails with {@code NO_SPACE}. */
  void reserve(ScratchArea area, long bytes) {
    if (bytes > 0
        && !beforeOrAfterDeletions(() -> tryReserve(area, bytes))
        && !reserveAfterEviction(area, bytes)) {
      throw new LarderException(
          Reason.NO_SPACE,
          usedBytes() + bytes > limitBytes
              ? "the scratch files have reached scratch-size, which is "
                  + Units.formatSize(limitBytes)
              : area instanceof ScratchDirectory disk
                  ? "the disk of the scratch files in " + disk.path() + " is full"
                  : "no cache disk has room for scratch files, and their share of memory is full");
    }
  }

  /** A fast writer can fill a disk before the cache has noticed, and has made room. */
  private boolean reserveAfterEviction(ScratchArea area, long bytes) {
    long deadline = env.nanoTime() + EVICTION_TIMEOUT.toNanos();
    while (area instanceof ScratchDirectory
        && usedBytes() + bytes <= limitBytes
        && env.nanoTime() - deadline < 0) {
      env.sleep(EVICTION_POLL);
      if (tryReserve(area, bytes)) {
        return true;
      }
    }
    return false;
  }

  private boolean beforeOrAfterDeletions(BooleanSupplier attempt) {
    if (attempt.getAsBoolean()) {
      return true;
    }
    awaitDeletions.run();
    return attempt.getAsBoolean();
  }

  private boolean tryReserve(ScratchArea area, long bytes) {
    long freeBytes = area.freeBytes(usedIn(area));
    synchronized (this) {
      boolean fits = bytes <= Math.min(freeBytes, limitBytes - usedBytes);
      count(area, fits ? bytes : 0);
      return fits;
    }
  }

  void beforeWrite() {
    recovery.beforeScratchWrite();
  }

  /** Leaves the files in place, for a successor. */
  @Override
  public void close() {
    toucher.close();
  }
}

package io.larder.cache.resident;

import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.base.concurrent.Threads;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.DiskCache;
import io.larder.cache.Retention;
import io.larder.cache.WarmupTarget;
import io.larder.cache.disk.DirectoryDisk;
import io.larder.cache.disk.ResidentCheck;
import io.larder.cache.disk.ResidentLayout;
import io.larder.cache.disk.ResidentStore;
import io.larder.cache.memory.BlockLoader;
import io.larder.config.CacheSettings;
import io.larder.config.Options;
import io.micrometer.core.instrument.Counter;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Consumer;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The resident files on all disks of a cache. It starts their fills, and opens them for the kernel.
 * Only disks with a local file system hold any, as the kernel may wait for them with no timeout.
 */
public final class ResidentFiles implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(ResidentFiles.class);

  /** How long an open waits for a file's check, before it is served by the server instead. */
  private static final Duration CHECK_TIMEOUT = Duration.ofSeconds(2);

  private static final int THREADS = 2;
  private static final int MAX_TASKS = 4096;

  final Environment env;
  final DiskCache cache;
  final BlockLoader loader;

  private final boolean isAllowed;
  private final Counter damaged;
  private final BoundedExecutor checks;
  private final Map<Long, DirectoryDisk> unrecordedOpens = new ConcurrentHashMap<>();
  private final Map<Long, CompletableFuture<Boolean>> runningChecks = new ConcurrentHashMap<>();
  private final HeldFiles held;
  private final List<Periodic> tasks;

  public ResidentFiles(
      Environment env, DiskCache cache, BlockLoader loader, Options options, Metrics metrics) {
    this.env = env;
    this.cache = cache;
    this.loader = loader;
    this.held = new HeldFiles(this);
    this.isAllowed = options.get(CacheSettings.PASSTHROUGH);
    this.damaged = metrics.counter(Metric.CACHE_RESIDENT_DAMAGES);
    this.checks = new BoundedExecutor(env, "resident-check", THREADS, MAX_TASKS);

    var scrubber = new Scrubber(this, options.get(CacheSettings.SCRUB_INTERVAL));
    this.tasks =
        cache.directoryDisks().isEmpty()
            ? List.of()
            : List.of(
                env.everyUntilInterrupted("resident-files", Duration.ofSeconds(1), this::maintain),
                env.everyUntilInterrupted("resident-scrub", scrubber.period(), scrubber::run));
    metrics.gauge(
        Metric.CACHE_RESIDENT_FILES,
        () ->
            cache.directoryDisks().stream()
                .mapToInt(disk -> disk.residents().inodes().size())
                .sum());
  }

  List<DirectoryDisk> disks() {
    return cache.directoryDisks().stream()
        .filter(disk -> disk.isLocal() && disk.canRead())
        .toList();
  }

  /** Returns whether files can become resident in this cache. */
  public boolean isEnabled() {
    return isAllowed && !disks().isEmpty();
  }

  /**
   * Begins to make a file resident. Returns empty if it is small, is mostly holes, or fits on no
   * disk.
   *
   * @param retention for the blocks that are not cached yet; a pin also covers those that are
   */
  public Optional<ResidentFill> begin(FileLayout file, Retention retention) {
    if (!isEnabled()
        || file.lengthBytes() < FileLayout.MIN_BYTES
        || file.storedBytes() < file.lengthBytes() / 2) {
      return Optional.empty();
    }
    return diskFor(file).flatMap(disk -> begin(disk, file, retention));
  }

  private Optional<ResidentFill> begin(DirectoryDisk disk, FileLayout file, Retention retention) {
    var fill = new ResidentFill(this, disk, file, retention);
    try {
      var _ = fill.tryOpen();
      return Optional.of(fill);
    } catch (IOException e) {
      LOG.warn("cannot make a file resident in {}: {}", disk.name(), LarderException.describe(e));
      return Optional.empty();
    }
  }

  /** Prefers the disk that has the file already, and then the one with the most free space. */
  private Optional<DirectoryDisk> diskFor(FileLayout file) {
    return disks().stream()
        .filter(disk -> disk.isHealthy() && fits(disk, file))
        .max(
            Comparator.comparing(
                    (DirectoryDisk disk) -> Files.exists(disk.residents().dataOf(file.inode())))
                .thenComparingLong(disk -> disk.capacityBytes() - disk.usedBytes()));
  }

  private static boolean fits(DirectoryDisk disk, FileLayout file) {
    long neededBytes =
        file.ranges().stream()
            .filter(range -> disk.index().pinsOf(range.block().id()).isEmpty())
            .mapToLong(range -> WarmupTarget.Capacity.of(range.block()).bytes())
            .sum();
    return neededBytes <= disk.index().availableCapacity(false).bytes();
  }

  boolean isClaimed(BlockId id) {
    return disks().stream().anyMatch(disk -> disk.residents().claims(id));
  }

  /** Removes a block's own file from the other disks, now that it lies in a resident file. */
  void dropElsewhere(DirectoryDisk home, BlockId id) {
    disks().stream()
        .filter(disk -> !disk.equals(home) && disk.index().contains(id))
        .filter(disk -> !disk.residents().claims(id))
        .forEach(disk -> disk.drop(id));
  }

  /** Returns whether the eviction policy has chosen to keep this block. It does no I/O. */
  public boolean isAdmitted(BlockKey block) {
    return cache.directoryDisks().stream().anyMatch(disk -> disk.index().isAdmitted(block.id()));
  }

  /**
   * Opens a file if it is resident with the given content. If anything may have changed it since
   * its last check, it is checked again first.
   *
   * @param isWanted asked only if some version of the file is resident
   */
  public Optional<ResidentFile> open(long inode, Predicate<FileLayout.Content> isWanted) {
    for (DirectoryDisk disk : disks()) {
      ResidentStore.Opened opened = openChecked(disk, inode);
      if (opened == null) {
        continue;
      }
      boolean isCurrent = false;
      try {
        isCurrent = isWanted.test(requireNonNull(opened.content()));
        if (isCurrent) {
          unrecordedOpens.put(inode, disk);
          return Optional.of(
              new ResidentFile(ResidentFile.Id.of(inode, opened.status()), opened.data()));
        }
      } finally {
        if (!isCurrent) {
          opened.close();
        }
      }
    }
    return Optional.empty();
  }

  private ResidentStore.@Nullable Opened openChecked(DirectoryDisk disk, long inode) {
    for (boolean isRetry = false; ; isRetry = true) {
      ResidentStore.Opened opened = disk.openResident(inode);
      if (opened == null || opened.content() != null) {
        return opened;
      }
      opened.close();
      if (isRetry
          || !Threads.join(
              env.completeOnTimeout(check(disk, inode).copy(), false, CHECK_TIMEOUT))) {
        return null;
      }
    }
  }

  /** Checks a file in the background, and repairs it. The result says whether it is resident. */
  CompletableFuture<Boolean> check(DirectoryDisk disk, long inode) {
    var result = new CompletableFuture<Boolean>();
    CompletableFuture<Boolean> running = runningChecks.putIfAbsent(inode, result);
    if (running != null) {
      return running;
    }
    Consumer<Boolean> finish =
        isResident -> {
          runningChecks.remove(inode);
          result.complete(isResident);
        };
    boolean isStarted =
        checks.offer(
            () -> {
              boolean isResident = false;
              try {
                isResident = refill(disk, inode);
              } finally {
                disk.residents().suspects().remove(inode);
                finish.accept(isResident);
              }
            });
    if (!isStarted) {
      finish.accept(false);
    }
    return result;
  }

  private boolean refill(DirectoryDisk disk, long inode) {
    try (ResidentFill fill =
        layoutOf(disk, inode)
            .flatMap(layout -> begin(disk, layout.file(), Retention.Plain.WARMED))
            .orElse(null)) {
      return fill != null && fill.complete(CHECK_TIMEOUT);
    }
  }

  Optional<ResidentLayout> layoutOf(DirectoryDisk disk, long inode) {
    try {
      return disk.residents().layoutOf(inode);
    } catch (IOException e) {
      LOG.debug("cannot read a layout in {}: {}", disk.name(), LarderException.describe(e));
      return Optional.empty();
    }
  }

  /** The eviction policy cannot see the kernel's reads, so an open counts as one whole read. */
  private void recordRead(DirectoryDisk disk, long inode) {
    layoutOf(disk, inode).stream()
        .flatMap(layout -> layout.parts().stream())
        .forEach(part -> disk.index().touch(part.key().id(), Retention.Plain.READ));
  }

  void refresh(DirectoryDisk disk, ResidentLayout layout) {
    layout.parts().forEach(part -> disk.index().refresh(part.key().id()));
  }

  void reportDamage(Path file, long inode, ResidentCheck check) {
    damaged.increment();
    LOG.error(
        "the resident file {} of inode {} has {} damaged blocks{}; programs that read it since its"
            + " last check may have got wrong bytes",
        file,
        inode,
        check.damaged().size(),
        check.isSound() ? "" : ", and was changed from outside");
  }

  /** Returns where a note about this copy may be kept. Using it blocks if the disk hangs. */
  public Optional<Path> noteOf(ResidentFile.Id copy) {
    return disks().stream()
        .filter(
            disk -> disk.isOn(copy.device()) && Files.exists(disk.residents().dataOf(copy.inode())))
        .map(disk -> disk.residents().noteOf(copy.inode()))
        .findFirst();
  }

  /** Returns the record of the files that the kernel has open. */
  public HeldFiles held() {
    return held;
  }

  private void maintain() {
    for (DirectoryDisk disk : disks()) {
      for (long inode : disk.residents().suspects()) {

        var _ = check(disk, inode);
      }
    }
    for (long inode : List.copyOf(unrecordedOpens.keySet())) {
      Optional.ofNullable(unrecordedOpens.remove(inode)).ifPresent(disk -> recordRead(disk, inode));
    }
    held.maintain();
  }

  @Override
  public void close() {
    tasks.forEach(Periodic::close);
    checks.close();
  }
}

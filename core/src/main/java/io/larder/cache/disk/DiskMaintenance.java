package io.larder.cache.disk;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockId;
import io.larder.cache.eviction.BlockIndex;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Optional;
import java.util.concurrent.locks.LockSupport;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The background work on one cache directory: it scans for block files, enforces the size limits,
 * and expires blocks and pins. No reader waits for its thread, which may block for ever on a hung
 * disk.
 */
final class DiskMaintenance implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(DiskMaintenance.class);
  private static final Duration PERIOD = Duration.ofSeconds(1);
  private static final Duration CLOSE_TIMEOUT = Duration.ofMillis(500);

  /**
   * Another process's temporary file is kept for this long, in case that process is alive but has
   * not yet registered with {@link DirectoryUsers}.
   */
  private static final Duration ABANDONED_AFTER = Duration.ofSeconds(10);

  /**
   * For this long after the start, the scan of a large cache pauses most of the time, to leave the
   * processors to the first readers.
   */
  private static final Duration STARTUP_PHASE = Duration.ofSeconds(3);

  private static final int PAUSE_PER_WORK = 20;
  private static final int LARGE_SHARD_BLOCKS = 100;

  private final Environment env;
  private final long startupEndNanos;
  private final BlockFiles files;
  private final BooleanSupplier isHealthy;
  private final DirectoryUsers users;
  private final ScanThrottle scans;
  private final ScanThrottle sweeps;
  private volatile boolean scanned;
  private volatile boolean closed;
  private volatile @Nullable Thread thread;

  DiskMaintenance(Environment env, BlockFiles files, BooleanSupplier isHealthy) {
    this.env = env;
    this.startupEndNanos = env.nanoTime() + STARTUP_PHASE.toNanos();
    this.scans = new ScanThrottle(env, Duration.ofSeconds(5));
    this.sweeps = new ScanThrottle(env, Duration.ZERO);
    this.files = files;
    this.isHealthy = isHealthy;
    this.users = new DirectoryUsers(files.directory);
  }

  void start() {
    thread =
        env.startLoop(
            "cache-maintenance",
            () -> {
              for (; !closed; env.park(PERIOD)) {
                if (isHealthy.getAsBoolean()) {
                  runOnce(false);
                }
              }
              try {
                users.close();
              } catch (IOException _) {
                // The lock is released when this process exits, and the next process removes the
                // file.
              }
            });
  }

  /** Returns whether the first scan has finished. */
  boolean hasScanned() {
    return scanned;
  }

  boolean isShared() {
    return !users.others().isEmpty();
  }

  /** Runs the tasks that are due, or all tasks if {@code force} is set. */
  synchronized void runOnce(boolean force) {
    if (closed) {
      return;
    }
    runAndLogFailure(
        () -> {
          users.refresh(files.quota.share().bytes());
          files.quota.setLargestOtherShareBytes(
              users.others().values().stream().max(Long::compare).orElse(0L));
        });
    if (force || scans.isDue() || !scanned) {
      scans.run(() -> runAndLogFailure(this::scan));
    }
    runAndLogFailure(files.pins::saveMoves);
    runAndLogFailure(files.pins::loadDeadlines);
    if (files.index.expireDuePins() || force || sweeps.isDue()) {
      sweeps.run(() -> files.index.sweep(result -> runAndLogFailure(() -> applySweep(result))));
    }
    runAndLogFailure(files::trim);
    runAndLogFailure(files.residents::removeLeaving);
  }

  private void runAndLogFailure(DiskExecutor.IoAction work) {
    try {
      work.run();
    } catch (IOException | LarderException e) {
      LOG.debug(
          "maintenance of {} failed: {}", files.directory.root(), LarderException.describe(e));
    }
  }

  /**
   * Makes the index match the files in the directory. Pins are loaded first, so that a pinned block
   * is never mistaken for a normal one and evicted.
   */
  private void scan() throws IOException {
    if (!scanned || isShared()) {
      files.quota.measure();
      files.pins.loadBlocks();
    }
    files.index.markAllUnseen();
    for (int shard = 0; shard < CacheDirectory.SHARDS && !closed; shard++) {
      long beganNanos = env.nanoTime();
      long before = files.index.blocks();
      CacheDirectory.forEachFile(files.directory.shard(shard), this::indexFile);
      files.measureShard(shard);
      if (files.index.blocks() - before > LARGE_SHARD_BLOCKS) {
        long now = env.nanoTime();
        env.park(
            Duration.ofNanos(Math.min(startupEndNanos - now, PAUSE_PER_WORK * (now - beganNanos))));
      }
      if (files.index.blocks() > files.quota.share().blocks()) {
        files.trim();
      }
    }
    if (!closed) {
      files.index.removeUnseen();
      scanned = true;
      measureOverhead();
    }
  }

  private void indexFile(Path file) {
    Optional<BlockId> id = BlockId.ofHex(file.getFileName().toString());
    if (id.isPresent() && !files.index.markSeen(id.get())) {
      // A failure on one file must not end the scan.
      runAndLogFailure(() -> files.addExisting(id.get(), !scanned));
    }
  }

  /**
   * Measures the files that are not blocks, and removes the temporary files of killed processes.
   */
  private void measureOverhead() throws IOException {
    CacheDirectory directory = files.directory;
    var counted = new ArrayList<>(CacheDirectory.list(directory.pins()));
    counted.addAll(CacheDirectory.list(directory.root()));
    counted.add(directory.root());
    Instant abandoned = env.now().minus(ABANDONED_AFTER);
    CacheDirectory.forEachFile(
        directory.temporaries(),
        file -> {
          String writer = file.getFileName().toString().split("-", -1)[0];
          if (writer.equals(directory.user()) || users.others().containsKey(writer)) {
            return;
          } else if (Files.getLastModifiedTime(file).toInstant().isBefore(abandoned)) {
            Files.deleteIfExists(file);
          } else {
            counted.add(file);
          }
        });
    files.quota.setOverhead(DiskQuota.RESIDENT_METADATA, files.residents.scan());
    files.quota.setOverhead(
        DiskQuota.OTHER_FILES,
        counted.stream().mapToLong(file -> files.quota.footprint(file.toFile().length())).sum());
  }

  private void applySweep(BlockIndex.SweepResult result) throws IOException {
    files.deleteAll(result.dropped());
    for (BlockIndex.Entry block : result.unsaved()) {
      try {
        FileTimes.save(files.directory.pathOf(block.id()), block.blockClass(), block.usedSeconds());
      } catch (NoSuchFileException e) {
        files.index.remove(block.id());
      }
    }
  }

  /** Stops the thread, and waits briefly for it to unregister this process from the directory. */
  @Override
  public void close() {
    closed = true;
    Thread running = thread;
    if (running != null) {
      LockSupport.unpark(running);
      try {
        running.join(CLOSE_TIMEOUT);
      } catch (InterruptedException e) {
        Thread.currentThread().interrupt();
      }
    }
  }
}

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
 * The work on one directory that nobody waits for, on a thread that the disk may keep for ever:
 * finding what is there, keeping to the limits, and what time does to blocks and pins.
 */
public final class DiskMaintenance implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(DiskMaintenance.class);
  private static final Duration ROUND = Duration.ofSeconds(1);
  private static final Duration CLOSE_PATIENCE = Duration.ofMillis(500);

  /**
   * A temporary file is left alone for this long, in case its writer has yet to announce itself.
   */
  private static final Duration ABANDONED_AFTER = Duration.ofSeconds(10);

  /**
   * For this long the scan of a large cache mostly rests, and leaves the processors to the first
   * readers.
   */
  private static final Duration STARTING = Duration.ofSeconds(3);

  private static final int REST_PER_WORK = 20;
  private static final int LARGE_SHARD_BLOCKS = 100;

  private final Environment env;
  private final long startedNanos;
  private final BlockFiles files;
  private final BooleanSupplier isWell;
  private final DirectoryUsers users;
  private final ScanThrottle scans;
  private final ScanThrottle sweeps;
  private volatile boolean scanned;
  private volatile boolean closed;
  private volatile @Nullable Thread thread;

  DiskMaintenance(Environment env, BlockFiles files, BooleanSupplier isWell) {
    this.env = env;
    this.startedNanos = env.nanoTime() + STARTING.toNanos();
    this.scans = new ScanThrottle(env, Duration.ofSeconds(5));
    this.sweeps = new ScanThrottle(env, Duration.ZERO);
    this.files = files;
    this.isWell = isWell;
    this.users = new DirectoryUsers(files.directory);
  }

  void start() {
    thread =
        env.startLoop(
            "cache-upkeep",
            () -> {
              for (; !closed; env.park(ROUND)) {
                if (isWell.getAsBoolean()) {
                  round(false);
                }
              }
              try {
                users.close();
              } catch (IOException _) {
                // The lock ends with the process, and the next one removes the file.
              }
            });
  }

  /** Whether the index has met every file once. */
  public boolean hasScanned() {
    return scanned;
  }

  public boolean isShared() {
    return !users.others().isEmpty();
  }

  /** With {@code all}, it does what is not yet due too. */
  synchronized void round(boolean all) {
    if (closed) {
      return;
    }
    attempt(
        () -> {
          users.refresh(files.room.share().bytes());
          files.room.setSharersBytes(
              users.others().values().stream().max(Long::compare).orElse(0L));
        });
    if (all || scans.isDue() || !scanned) {
      scans.run(() -> attempt(this::scan));
    }
    attempt(files.pins::saveMoves);
    attempt(files.pins::loadDeadlines);
    if (files.index.endDuePins() || all || sweeps.isDue()) {
      sweeps.run(() -> files.index.sweep(swept -> attempt(() -> carryOut(swept))));
    }
    attempt(files::trim);
  }

  private void attempt(DiskExecutor.Probe work) {
    try {
      work.run();
    } catch (IOException | LarderException e) {
      LOG.debug("cannot look after {}: {}", files.directory.root(), LarderException.describe(e));
    }
  }

  /** Pins come first, so that no pinned block is ever taken for a normal one. */
  private void scan() throws IOException {
    if (!scanned || isShared()) {
      files.room.measure();
      files.pins.loadBlocks();
    }
    files.index.doubtAll();
    for (int shard = 0; shard < CacheDirectory.SHARDS && !closed; shard++) {
      long beganNanos = env.nanoTime();
      long before = files.index.blocks();
      CacheDirectory.forEachFile(files.directory.shard(shard), this::meet);
      files.measureShard(shard);
      if (files.index.blocks() - before > LARGE_SHARD_BLOCKS) {
        long now = env.nanoTime();
        env.park(
            Duration.ofNanos(Math.min(startedNanos - now, REST_PER_WORK * (now - beganNanos))));
      }
      if (files.index.blocks() > files.room.share().blocks()) {
        files.trim();
      }
    }
    if (!closed) {
      files.index.forgetUnseen();
      scanned = true;
      measureTheRest();
    }
  }

  private void meet(Path file) {
    Optional<BlockId> id = BlockId.ofHex(file.getFileName().toString());
    if (id.isPresent() && !files.index.see(id.get())) {
      attempt(() -> files.adopt(id.get(), !scanned)); // One bad file must not hide the rest.
    }
  }

  /** Counts what is no block, and removes what a killed process left half written. */
  private void measureTheRest() throws IOException {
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
    files.room.setOverhead(
        CacheDirectory.SHARDS,
        counted.stream().mapToLong(file -> files.room.footprint(file.toFile().length())).sum());
  }

  private void carryOut(BlockIndex.Swept swept) throws IOException {
    files.deleteAll(swept.dropped());
    for (BlockIndex.Listed block : swept.unsaved()) {
      try {
        FileTimes.save(files.directory.pathOf(block.id()), block.kind(), block.usedSeconds());
      } catch (NoSuchFileException e) {
        files.index.remove(block.id());
      }
    }
  }

  /** Waits a moment for the thread to tell the directory's other users. */
  @Override
  public void close() {
    closed = true;
    Thread running = thread;
    if (running != null) {
      LockSupport.unpark(running);
      try {
        running.join(CLOSE_PATIENCE);
      } catch (InterruptedException e) {
        Thread.currentThread().interrupt();
      }
    }
  }
}

package io.larder.backend.volume.staging;

import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.block.BlockStore;
import io.larder.backend.volume.block.SliceBlock;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache;
import io.larder.cache.BlockFile;
import io.larder.cache.BlockKey;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.config.Units;
import io.larder.os.MountTable;
import io.larder.os.Mounts;
import io.larder.os.buffer.Buffer;
import io.micrometer.core.instrument.Counter;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.SequencedSet;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.ExecutorService;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Holds the blocks that are durable on a local disk but not yet in the object store. It uploads
 * them oldest first, and retries without a limit. A staged block is removed only when it has been
 * uploaded, or when its slice is deleted.
 */
public final class Staging implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Staging.class);

  /** Limits the index's memory. Further blocks are uploaded directly, which slows their writers. */
  private static final int MAX_BLOCKS = 65_536;

  private static final Duration TICK = Duration.ofMillis(500);
  private static final Duration DISK_CHECK_PERIOD = Duration.ofSeconds(2);
  private static final Duration DRAIN_PERIOD = Duration.ofSeconds(3);
  private static final Duration RETRY_PAUSE = Duration.ofSeconds(1);
  private static final Duration BUFFER_TIMEOUT = Duration.ofMinutes(1);

  /** Tells whether the volume is still in the generation in which this process stages blocks. */
  public interface GenerationCheck {
    /** Whether it is known not to be. This makes no call. */
    boolean hasLostMetadata();

    /** Whether the metadata engine confirms now that it is. */
    boolean confirmsGeneration();
  }

  /** The blocks that are waiting to be uploaded. */
  public record Backlog(long blocks, long bytes) {
    @Override
    public String toString() {
      return Units.formatSize(bytes)
          + " in "
          + blocks
          + (blocks == 1 ? " staged block" : " staged blocks");
    }
  }

  private final Environment env;
  private final BlockStore store;
  private final GenerationCheck generation;
  private final Options options;
  private final Duration delay;
  private final int concurrency;
  private final List<StagingDisk> disks = new CopyOnWriteArrayList<>();
  private final Map<SliceBlock, StagedBlock> staged = new ConcurrentHashMap<>();
  private final SequencedSet<StagedBlock> waiting = new LinkedHashSet<>();
  private final ExecutorService threads;
  private final Counter bypassed;
  private final Counter damaged;
  private @Nullable BlockCache cache;
  private final List<Periodic> periodicTasks = new CopyOnWriteArrayList<>();
  private final Set<Path> opened = ConcurrentHashMap.newKeySet();
  private volatile boolean shortOfSpace;
  private long drainUntilNanos;
  private long stagedBytes;
  private long uploadingBytes;
  private int uploading;

  /** The instance stages nothing until {@link #start} is called. */
  public Staging(
      Environment env,
      BlockStore store,
      GenerationCheck generation,
      Options options,
      Metrics metrics) {
    this.env = env;
    this.drainUntilNanos = env.nanoTime();
    this.store = store;
    this.generation = generation;
    this.options = options;
    this.delay = options.get(Settings.UPLOAD_DELAY);
    this.concurrency = options.get(Settings.MAX_UPLOADS);
    this.threads = env.pool("staged-upload", concurrency);
    bypassed = metrics.counter(Metric.STAGING_BYPASSED_BLOCKS);
    damaged = metrics.counter(Metric.STAGING_DAMAGED_BLOCKS);
    metrics.gauge(Metric.STAGING_BLOCKS, () -> backlog().blocks());
    metrics.gauge(Metric.STAGING_BYTES, () -> backlog().bytes());
    metrics.gauge(
        Metric.STAGING_OLDEST_AGE_SECONDS,
        () ->
            staged.values().stream()
                .mapToLong(block -> Duration.between(block.since(), env.now()).toSeconds())
                .max()
                .orElse(0));
  }

  /** Whether any process has blocks staged under a volume's cache directory. */
  public static boolean hasBlocks(Path volumeDirectory) {
    return StagingDisk.hasBlocks(volumeDirectory);
  }

  /**
   * Adopts the blocks that dead processes left in these directories, even without {@code
   * writeback}. Cache disks that do not respond yet are adopted later. A mount that {@code isInUse}
   * continues even if no directory is usable.
   */
  public void start(List<Path> volumeDirectories, BlockCache cache, boolean isInUse) {
    synchronized (this) {
      this.cache = cache;
    }
    boolean hasFailed = false;
    for (Path directory : volumeDirectories) {
      try {
        open(List.of(directory));
      } catch (LarderException e) {
        if (!isInUse || e.reason() != Reason.SYSTEM) {
          throw e;
        }
        LOG.warn("uploading directly for now: {}", e.getMessage());
        hasFailed = true;
      }
    }
    synchronized (this) {
      if (hasFailed || !disks.isEmpty() || cache.disk().failingDisks() > 0) {
        periodicTasks.add(
            env.every(
                "staging",
                TICK,
                () -> {
                  shortOfSpace = disks.stream().anyMatch(StagingDisk::isShortOfSpace);
                  startDueUploads();
                }));
        periodicTasks.add(
            env.everyUntilInterrupted(
                "staging-disks", DISK_CHECK_PERIOD, () -> open(cache.disk().workingDirectories())));
      }
    }
  }

  private void open(List<Path> volumeDirectories) {
    boolean writeback = options.get(Settings.WRITEBACK);
    var found = new ArrayList<StagedBlock>();
    try {
      for (Path directory : volumeDirectories) {
        if (opened.add(directory) && (writeback || StagingDisk.isUsed(directory))) {
          if (writeback) {
            DurabilityCheck.require(Mounts.canonical(directory), MountTable.read());
          }
          found.addAll(open(directory));
        }
      }
    } finally {
      found.sort(Comparator.comparing(StagedBlock::since));
      found.forEach(this::add);
    }
    if (!found.isEmpty()) {
      LOG.info("resuming the upload of {}", backlog());
    }
  }

  private List<StagedBlock> open(Path directory) {
    StagingDisk disk = null;
    try {
      disk = new StagingDisk(env, directory, options.get(Settings.FREE_SPACE_RATIO));
      List<StagedBlock> found = disk.found();
      disks.add(disk);
      return found;
    } catch (IOException e) {
      Optional.ofNullable(disk).ifPresent(StagingDisk::close);
      opened.remove(directory);
      throw LarderException.system("stage in " + directory, e);
    }
  }

  /** Stages a block. Returns false if it must be uploaded directly instead. */
  public boolean stage(SliceBlock block, String incarnation, MemorySegment data) {
    if (disks.isEmpty()) {
      bypassed.increment();
      return false;
    }
    StagingDisk disk = disks.get(Math.floorMod(block.sliceId() + block.index(), disks.size()));
    try {
      if (staged.size() < MAX_BLOCKS && disk.hasSpaceFor(data.byteSize())) {
        add(disk.write(block, incarnation, data));
        return true;
      }
    } catch (IOException e) {
      LOG.warn(
          "uploading directly, as staging in {} failed: {}", disk, LarderException.describe(e));
    }
    bypassed.increment();
    return false;
  }

  private synchronized void add(StagedBlock block) {
    staged.put(block.block(), block);
    stagedBytes += block.block().lengthBytes();
    waiting.add(block);
    startDueUploads();
  }

  /**
   * Starts the uploads that are due. They hold their buffers throughout an outage, so they may use
   * only a quarter of the pool.
   */
  private synchronized void startDueUploads() {
    while (!waiting.isEmpty() && uploading < concurrency && !threads.isShutdown()) {
      StagedBlock next = waiting.getFirst();
      boolean due =
          next.inherited()
              || generation.hasLostMetadata() // Restored files may need the block.
              || shortOfSpace
              || staged.size() > MAX_BLOCKS / 2
              || env.nanoTime() - drainUntilNanos < 0
              || !next.since().plus(delay).isAfter(env.now());
      BlockCache memory = requireNonNull(cache);
      if (!due
          || (uploading > 0
              && uploadingBytes + next.block().lengthBytes() > memory.bufferBytes() / 4)) {
        return;
      }
      waiting.removeFirst();
      uploading++;
      uploadingBytes += next.block().lengthBytes();
      threads.execute(() -> finish(next, upload(next, memory)));
    }
  }

  /** Uploads a block. Returns false if the upload must be retried. */
  private boolean upload(StagedBlock block, BlockCache memory) {
    try {
      // Never overwrite an object with a block that may be of another generation: after a restore
      // of the metadata, another client may have stored other bytes under the same name.
      if ((!block.inherited() && generation.confirmsGeneration()) || !store.exists(block.block())) {
        try (Buffer buffer = memory.acquireBuffer(block.block().lengthBytes(), BUFFER_TIMEOUT)) {
          block.read(0, buffer.bytes());
          store.upload(block.block(), buffer.bytes());
          if (!staged.containsKey(block.block())) {
            store.delete(block.block());
          }
        }
      }
      return true;
    } catch (BlockFile.DamagedException | NoSuchFileException e) {
      quarantine(block, e);
      return true;
    } catch (IOException | RuntimeException e) {
      if (!threads.isShutdown()) {
        LOG.warn(
            "will try again to upload {}: {}",
            block.file(),
            e instanceof IOException ? LarderException.describe(e) : e.getMessage());
        env.park(RETRY_PAUSE);
      }
      return false;
    }
  }

  private void quarantine(StagedBlock block, IOException cause) {
    if (staged.containsKey(block.block())) {
      damaged.increment();
      LOG.error(
          "the staged block {} is lost, as {}; larder fsck names its file",
          block.file(),
          LarderException.describe(cause));
      try {
        Files.move(
            block.file(), block.file().resolveSibling(block.file().getFileName() + ".damaged"));
      } catch (IOException e) {
        LOG.debug("cannot keep {}: {}", block.file(), LarderException.describe(e));
      }
    }
  }

  private void finish(StagedBlock block, boolean done) {
    if (done) {
      deleteFile(block);
      forget(block);
    }
    synchronized (this) {
      uploading--;
      uploadingBytes -= block.block().lengthBytes();
      if (staged.containsKey(block.block())) {
        waiting.add(block);
      }
      startDueUploads();
    }
  }

  private static void deleteFile(StagedBlock block) {
    try {
      Files.deleteIfExists(block.file());
    } catch (IOException e) {
      LOG.warn("cannot remove {}: {}", block.file(), LarderException.describe(e));
    }
  }

  private synchronized void forget(StagedBlock block) {
    if (staged.remove(block.block(), block)) {
      stagedBytes -= block.block().lengthBytes();
    }
    waiting.remove(block);
  }

  /**
   * Drops a block that no file needs any more. If its upload is running, the uploader deletes the
   * object afterwards.
   */
  public void cancel(SliceBlock block) {
    StagedBlock found = staged.get(block);
    if (found != null) {
      // Forget it first, so that an uploader does not report the missing file as lost data.
      forget(found);
      deleteFile(found);
    }
  }

  public boolean holds(BlockKey key) {
    return find(key).isPresent();
  }

  Optional<StagedBlock> find(BlockKey key) {
    return staged.isEmpty()
        ? Optional.empty()
        : Optional.ofNullable(staged.get(SliceBlock.of(key)));
  }

  public synchronized Backlog backlog() {
    return new Backlog(staged.size(), stagedBytes);
  }

  /**
   * Ignores {@code upload-delay} for a few seconds. To drain the backlog, call this repeatedly
   * until it is empty.
   */
  public synchronized Backlog expediteUploads() {
    drainUntilNanos = env.nanoTime() + DRAIN_PERIOD.toNanos();
    startDueUploads();
    return backlog();
  }

  /** Stops uploading. Staged blocks stay on the disk for the next mount that uses the directory. */
  @Override
  public void close() {
    synchronized (this) {
      threads.shutdownNow();
    }
    periodicTasks.forEach(Periodic::close);
    disks.forEach(StagingDisk::close);
  }
}

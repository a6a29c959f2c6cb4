package io.larder.backend.volume;

import static java.util.Objects.requireNonNull;

import io.larder.backend.BackendRuntime;
import io.larder.backend.volume.block.BlockStore;
import io.larder.backend.volume.check.InodeInfo;
import io.larder.backend.volume.dump.BackupScheduler;
import io.larder.backend.volume.maintenance.PeriodicCleanup;
import io.larder.backend.volume.staging.StagedOrigin;
import io.larder.backend.volume.staging.Staging;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache;
import io.larder.cache.DiskCache;
import io.larder.cache.Origin;
import io.larder.cache.RangeOrigin;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.config.Units;
import io.larder.os.buffer.BufferPool;
import io.larder.vfs.FileSystem;
import io.larder.vfs.recovery.RecoveryState;
import io.larder.vfs.spi.MetadataReader;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/**
 * Wires up and starts the parts that one process needs for a volume: the block store, staging, the
 * writer, cleanup and backups.
 */
public final class VolumeRuntime implements BackendRuntime {
  private static final int MIN_BUFFERED_BLOCKS = 8;

  private final Environment env;
  private final Volume volume;
  private final Options options;
  private final Metrics metrics;
  private final Consumer<Runnable> closers;
  private final long bufferBytes;
  private final BlockStore store;
  private final StalenessDetector staleness;
  private final Staging staging;
  private List<Path> directories = List.of();
  private @Nullable BlockCache cache;
  private volatile @Nullable VolumeWriter writer;
  private volatile Optional<String> readOnlyBecause = Optional.empty();

  public VolumeRuntime(Environment env, Volume volume, Context setting) {
    this.env = env;
    this.volume = volume;
    this.options = setting.options();
    this.metrics = setting.metrics();
    this.closers = setting.closers();
    long allBytes = setting.budget().bufferBytes();
    long needed = (long) MIN_BUFFERED_BLOCKS * volume.settings().blockBytes();
    if (allBytes < needed) {
      throw LarderException.invalid(
          "buffer-size is "
              + Units.formatSize(allBytes)
              + ", but this volume's block size needs at least "
              + Units.formatSize(needed));
    }
    long encodedBytes = volume.settings().storesPlainBlocks() ? 0 : allBytes / 4;
    bufferBytes = allBytes - encodedBytes;
    var encoded = new BufferPool(env, encodedBytes);
    closers.accept(encoded::close);
    closers.accept(
        env.everyUntilInterrupted("settings", options.get(Settings.HEARTBEAT), volume::refresh)
            ::close);
    store = new BlockStore(env, volume, encoded, options, metrics);
    staleness = new StalenessDetector(env, volume, options);
    staging = new Staging(env, store, staleness, options, metrics);
  }

  @Override
  public int blockBytes() {
    return volume.settings().blockBytes();
  }

  @Override
  public long bufferBytes() {
    return bufferBytes;
  }

  @Override
  public Origin origin() {
    return new RangeOrigin(
        new StagedOrigin(staging, new VolumeOrigin(store, staleness::requireMetadata)));
  }

  @Override
  public long downloadedBytes() {
    return store.downloadedBytes();
  }

  @Override
  public void attach(BlockCache cache, List<Path> directories) {
    this.cache = cache;
    this.directories = directories;
    closers.accept(staging::close);
  }

  @Override
  public FileSystem mount(
      RecoveryState recoveryState,
      boolean isTakeOver,
      String mountPoint,
      FileSystemFactory mounter) {
    boolean isFirstServer = recoveryState.session().isEmpty();
    MetadataReader metadata = staleness.bind(recoveryState, isTakeOver || !isFirstServer);
    VolumeWriter writing =
        options.get(Settings.READ_ONLY)
            ? null
            : startWriting(recoveryState, isTakeOver, mountPoint);
    writer = writing;
    try {
      FileSystem mounted =
          mounter.create(metadata, writing == null ? null : writing.writableBackend());
      closers.accept(
          staleness.start(writing == null ? Optional::empty : writing::whyUnwritable, metrics)
              ::close);
      return mounted;
    } catch (LarderException e) {
      if (writing != null && isFirstServer) {
        writing.endSession();
      }
      throw e;
    }
  }

  private @Nullable VolumeWriter startWriting(
      RecoveryState recoveryState, boolean isTakeOver, String mountPoint) {
    readOnlyBecause = volume.settings().readOnlyBecause();
    if (readOnlyBecause.isEmpty() && isTakeOver && recoveryState.session().isEmpty()) {
      // The previous server was read-only, so the kernel has stopped sending flushes and locks.
      readOnlyBecause = Optional.of("it began so, and must be unmounted to take writes");
    }
    // A mount that was writable may have files open for writing. It keeps its session, and each
    // change is refused instead.
    if (readOnlyBecause.isPresent() && recoveryState.session().isEmpty()) {
      return null;
    }
    if (options.get(Settings.WRITEBACK) && directories.isEmpty() && !isTakeOver) {
      throw new LarderException(Reason.SYSTEM, "writeback needs a cache disk that answers");
    }
    staging.start(directories, requireNonNull(cache), isTakeOver);
    try {
      var started =
          new VolumeWriter(
              env,
              new VolumeWriter.Parts(volume, store, requireNonNull(cache), staging, staleness),
              recoveryState,
              mountPoint,
              options,
              metrics);
      closers.accept(started::close);
      startBackups(false);
      return started;
    } catch (LarderException e) {
      if (e.reason() != Reason.METADATA_DENIED || recoveryState.session().isPresent()) {
        throw e;
      }
      readOnlyBecause =
          Optional.of(volume.engine().describe() + " lets this user only read, or is a replica");
      return null;
    }
  }

  @Override
  public Optional<String> readOnlyReason() {
    return readOnlyBecause;
  }

  @Override
  public void checkStaleness() {
    staleness.check();
  }

  @Override
  public void startMaintenance() {
    startBackups(true);
    if (!options.get(Settings.NO_BGJOB)) {
      closers.accept(
          env.everyUntilInterrupted(
                  "sweep",
                  PeriodicCleanup.checkPeriod(options),
                  () -> PeriodicCleanup.runWithoutMount(env, volume, "(cache server)"))
              ::close);
    }
  }

  /**
   * Starts the backups. A {@code preferred} process is one that serves no mount; while one exists,
   * it makes them all.
   */
  private void startBackups(boolean preferred) {
    Duration period = options.get(Settings.BACKUP_META);
    if (!period.isZero() && !options.get(Settings.NO_BGJOB)) {
      closers.accept(
          new BackupScheduler(env, volume, this::workingDirectory).start(period, preferred, metrics)
              ::close);
    }
  }

  private Optional<Path> workingDirectory() {
    DiskCache disk = requireNonNull(cache).disk();
    return (disk.failingDisks() > 0 ? disk.workingDirectories() : directories).stream().findFirst();
  }

  @Override
  public Staging.Backlog expediteUploads() {
    return staging.expediteUploads();
  }

  @Override
  public void finish() {
    Optional.ofNullable(writer).ifPresent(VolumeWriter::finish);
  }

  @Override
  public InodeInfo inspect(long root, long inode) {
    return InodeInfo.of(volume, root, inode);
  }
}

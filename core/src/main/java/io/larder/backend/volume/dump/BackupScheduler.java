package io.larder.backend.volume.dump;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.block.CipherStream;
import io.larder.backend.volume.block.Encryption;
import io.larder.backend.volume.meta.JobSchedule;
import io.larder.backend.volume.meta.MetaWriter;
import io.larder.base.FileIo;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.DiskCache;
import io.larder.config.Units;
import io.micrometer.core.instrument.Counter;
import java.io.IOException;
import java.io.OutputStream;
import java.lang.foreign.Arena;
import java.nio.channels.Channels;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.Collections;
import java.util.List;
import java.util.Optional;
import java.util.function.Supplier;
import java.util.zip.GZIPOutputStream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Backs up the metadata to the bucket, so that the volume survives the loss of its metadata engine.
 * In each period, the first client to claim the job makes the backup. JuiceFS clients take part
 * too.
 *
 * <p>A backup does not wait for its period if the newest one holds less than half of the volume. So
 * the first comes soon after there is data, even if the volume was backed up while it was empty.
 */
public final class BackupScheduler {
  private static final Logger LOG = LoggerFactory.getLogger(BackupScheduler.class);

  private static final int CHECKS_PER_PERIOD = 10;

  private static final int MAX_DOUBLINGS = 5;
  private static final Duration MAX_CHECK_INTERVAL = Duration.ofMinutes(1);

  /** The least time between the starts of two backups, unless the period is shorter. */
  private static final Duration MIN_SPACING = Duration.ofSeconds(20);

  /**
   * Every dump is faster than this, so a backup is taken to be running until that much time has
   * passed.
   */
  private static final int MIN_INODES_PER_SECOND = 1000;

  private final Environment env;
  private final Volume volume;
  private final Supplier<Optional<Path>> cacheDirectory;

  /**
   * When the newest backup was begun. Until one has been seen, this is when the scheduler was
   * created.
   */
  private volatile Instant lastMade;

  private Instant lastListed = Instant.EPOCH;
  private BackupCoverage lastCoverage = BackupCoverage.NONE;

  /**
   * A backup is assembled in a cache directory if one is healthy, and otherwise in the system's
   * temporary directory.
   */
  public BackupScheduler(Environment env, Volume volume, Supplier<Optional<Path>> cacheDirectory) {
    this.env = env;
    this.volume = volume;
    this.cacheDirectory = cacheDirectory;
    this.lastMade = env.now();
  }

  /**
   * Starts checking for due backups. A process that is not {@code preferred} waits a little longer,
   * so that a preferred one goes first.
   */
  public Periodic start(Duration period, boolean preferred, Metrics metrics) {
    Duration check = period.dividedBy(CHECKS_PER_PERIOD);
    Duration dueAfter = preferred ? period.minus(check) : period.plus(check.multipliedBy(2));
    Counter made = metrics.counter(Metric.BACKUPS);

    metrics.gauge(
        Metric.BACKUP_AGE_SECONDS, () -> Duration.between(lastMade, env.now()).toSeconds());
    metrics.gauge(Metric.BACKUP_PERIOD_SECONDS, period::toSeconds);
    return env.everyUntilInterrupted(
        "backup",
        Collections.min(List.of(check, MAX_CHECK_INTERVAL)),
        () -> {
          try {
            if (backUpIfDue(dueAfter, check)) {
              made.increment();
              lastListed = Instant.EPOCH;
            }
          } finally {
            if (!isWithin(lastListed, check, env.now())) {
              lastListed = env.now();
              lastMade = BackupStore.lastBackupTime(volume).orElse(lastMade);
            }
          }
        });
  }

  /**
   * Makes a backup if the last one has this age or has been outgrown, and returns whether it did.
   *
   * @param check half of the pause that all clients make after a first failure
   */
  public boolean backUpIfDue(Duration age, Duration check) {
    JobSchedule jobs = volume.failFastEngine().jobs();
    JobSchedule.LastRun last = jobs.lastRun(JobSchedule.Job.BACKUP);
    Instant now = env.now();
    if (volume.settings().readOnlyBecause().isPresent()
        || jobs.areBackupsSuspended()
        || last.time()
            .filter(time -> isWithin(time, age, now) && !isOutgrown(time, now))
            .isPresent()) {
      return false;
    }
    MetaWriter writer = volume.newWriterWithoutSession();
    if (!writer.claimJob(last, now)) {
      return false;
    }
    try {
      var _ = backUp(now);
    } catch (RuntimeException | Error e) {
      // A process that is stopping suspends nothing, so that another client can take over at once.
      boolean isStopping = Thread.interrupted();
      writer.releaseJob(last, now);
      if (!isStopping) {
        // Back off exponentially: each attempt reads the whole volume, and most failures persist.
        jobs.recordBackupFailure(
            failures -> Duration.ofMillis(check.toMillis() << Math.min(failures, MAX_DOUBLINGS)));
      }
      throw e;
    }
    jobs.recordBackupSuccess();
    return true;
  }

  /** The bucket is asked only if the backup that was last seen there would not do. */
  private boolean isOutgrown(Instant lastBegun, Instant now) {
    BackupCoverage current = BackupCoverage.current(volume);
    if (isWithin(lastBegun, MIN_SPACING.plusSeconds(current.inodes() / MIN_INODES_PER_SECOND), now)
        || !lastCoverage.isOutgrownBy(current)) {
      return false;
    }
    lastCoverage =
        BackupCoverage.newest(BackupStore.of(volume).list(), now)
            .map(backup -> BackupCoverage.of(volume, backup))
            .orElse(BackupCoverage.NONE);
    return lastCoverage.isOutgrownBy(current);
  }

  /** A time far in the future comes from a wrong clock, and must not stop the backups. */
  private static boolean isWithin(Instant time, Duration age, Instant now) {
    return Duration.between(time, now).abs().compareTo(age) < 0;
  }

  /** Makes a backup whether or not one is due, and returns its name. */
  public String backUp(Instant now) {
    try (FileChannel file = FileIo.openTemporary(newTemporary());
        var arena = Arena.ofShared()) {
      OutputStream stored = Channels.newOutputStream(file);
      Encryption encryption = volume.encryption().orElse(null);
      CipherStream sealed = encryption == null ? null : encryption.sealTo(stored);
      var packed = new GZIPOutputStream(sealed == null ? stored : sealed, 1 << 16);
      long entries = DumpWriter.write(volume, false, packed);
      packed.finish();
      if (sealed != null) {
        var _ = sealed.finish();
      }
      String name =
          BackupStore.of(volume)
              .add(now, file.map(FileChannel.MapMode.READ_ONLY, 0, file.size(), arena));
      LOG.info("backed up {} entries in {}", entries, Units.formatSize(file.size()));
      return name;
    } catch (IOException e) {
      throw LarderException.system("put a backup together", e);
    }
  }

  private Path newTemporary() throws IOException {
    Path directory = cacheDirectory.get().orElse(null);
    if (directory == null) {
      return Files.createTempFile("larder-backup-", "");
    }
    DiskCache.claimDirectory(directory);
    return Files.createTempFile(Files.createDirectories(directory.resolve("tmp")), "backup-", "");
  }
}

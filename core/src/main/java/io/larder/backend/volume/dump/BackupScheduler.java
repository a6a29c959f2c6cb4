package io.larder.backend.volume.dump;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.block.CipherStream;
import io.larder.backend.volume.block.Encryption;
import io.larder.backend.volume.meta.redis.Changes;
import io.larder.backend.volume.meta.redis.RedisMetadata;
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
import java.time.OffsetDateTime;
import java.time.format.DateTimeParseException;
import java.util.Optional;
import java.util.function.Supplier;
import java.util.zip.GZIPOutputStream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import redis.clients.jedis.Protocol.Command;

/**
 * Saves the metadata to the bucket, so that losing Redis is not losing the volume. One client does
 * it each period: whichever first replaces the last time, which JuiceFS clients go by too.
 */
public final class BackupScheduler {
  private static final Logger LOG = LoggerFactory.getLogger(BackupScheduler.class);
  private static final String KEY = "x" + RedisMetadata.ROOT;
  private static final String FIELD = "lastBackup";
  private static final int CHECKS_PER_PERIOD = 10;

  /** It exists while all clients hold off after a failure, each time for twice as long. */
  private static final String HOLD_OFF_KEY = "larder:v1:backup-hold-off";

  private static final String FAILURES_KEY = "larder:v1:backup-failures";
  private static final int MAX_DOUBLINGS = 5;

  private final Environment env;
  private final Volume volume;
  private final Supplier<Optional<Path>> cacheDirectory;

  /** Until a backup has been seen, when this process began to look for one. */
  private volatile Instant lastMade;

  /** A dump is put together in a cache directory, if one works at the time. */
  public BackupScheduler(Environment env, Volume volume, Supplier<Optional<Path>> cacheDirectory) {
    this.env = env;
    this.volume = volume;
    this.cacheDirectory = cacheDirectory;
    this.lastMade = env.now();
  }

  /** A process that is not {@code preferred} waits a little longer, and so finds the work done. */
  public Periodic start(Duration period, boolean preferred, Metrics metrics) {
    Duration check = period.dividedBy(CHECKS_PER_PERIOD);
    Duration dueAfter = preferred ? period.minus(check) : period.plus(check.multipliedBy(2));
    Counter made = metrics.counter(Metric.BACKUPS);

    metrics.gauge(
        Metric.BACKUP_AGE_SECONDS, () -> Duration.between(lastMade, env.now()).toSeconds());
    metrics.gauge(Metric.BACKUP_PERIOD_SECONDS, period::toSeconds);
    return env.everyUntilInterrupted(
        "backup",
        check,
        () -> {
          try {
            made.increment(backUpIfOlderThan(dueAfter, check) ? 1 : 0);
          } finally {
            lookForNewest();
          }
        });
  }

  /** Redis has only the time of the last attempt, so the bucket is asked. */
  private void lookForNewest() {
    try {
      lastMade = shelf().lastMade().orElse(lastMade);
    } catch (LarderException e) {
      LOG.debug("cannot list the backups: {}", e.getMessage());
    }
  }

  private BackupStore shelf() {
    return new BackupStore(volume.store(), volume.settings().name());
  }

  private boolean backUpIfOlderThan(Duration age, Duration check) {
    String last = volume.redis().call(Command.HGET, KEY, FIELD).textOrEmpty();
    Instant now = env.now();
    if (volume.settings().readOnlyBecause().isPresent()
        || isWithin(last, age, now)
        || volume.redis().call(Command.EXISTS, HOLD_OFF_KEY).number() > 0) {
      return false;
    }
    var changes =
        new Changes(
            env,
            volume.patientRedis(),
            volume::settings,
            volume.epochs().check().stamp().generation(),
            0,
            Duration.ZERO);
    if (!changes.swap(KEY, FIELD, last, now.toString())) {
      return false;
    }
    try {
      backUp(now);
    } catch (RuntimeException | Error e) {
      boolean isStopping = Thread.interrupted(); // It then leaves the turn to another at once.
      changes.swap(KEY, FIELD, now.toString(), last);
      if (!isStopping) {
        holdOff(check);
      }
      throw e;
    }
    volume.redis().call(Command.DEL, FAILURES_KEY);
    return true;
  }

  /** Each attempt reads the whole volume, and most causes of a failure last. */
  private void holdOff(Duration check) {
    long failures = volume.redis().call(Command.INCR, FAILURES_KEY).number();
    long millis = check.toMillis() << Math.min(failures, MAX_DOUBLINGS);
    volume.redis().call(Command.SET, HOLD_OFF_KEY, failures, "PX", Math.max(1, millis));
  }

  /** A time that is far ahead is a wrong clock's, and must not stop the backups. */
  private static boolean isWithin(String time, Duration age, Instant now) {
    try {
      return Duration.between(OffsetDateTime.parse(time).toInstant(), now).abs().compareTo(age) < 0;
    } catch (DateTimeParseException e) {
      return false;
    }
  }

  private void backUp(Instant now) {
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
      shelf().add(now, file.map(FileChannel.MapMode.READ_ONLY, 0, file.size(), arena));
      LOG.info("backed up {} entries in {}", entries, Units.formatSize(file.size()));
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

package io.larder.dump;

import io.larder.base.Environment;
import io.larder.base.LarderException;
import io.larder.base.Metric;
import io.larder.base.Metrics;
import io.larder.base.Periodic;
import io.larder.cache.DiskCache;
import io.larder.change.Changes;
import io.larder.config.Units;
import io.larder.meta.Metadata;
import io.larder.volume.Volume;
import io.micrometer.core.instrument.Counter;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.channels.Channels;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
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
public final class Backups {
  private static final Logger LOG = LoggerFactory.getLogger(Backups.class);
  private static final String KEY = "x" + Metadata.ROOT;
  private static final String FIELD = "lastBackup";
  private static final int CHECKS_PER_PERIOD = 10;

  private final Environment env;
  private final Volume volume;
  private final Supplier<Optional<Path>> cacheDirectory;

  /** A dump is put together in a cache directory, if one works at the time. */
  public Backups(Environment env, Volume volume, Supplier<Optional<Path>> cacheDirectory) {
    this.env = env;
    this.volume = volume;
    this.cacheDirectory = cacheDirectory;
  }

  /** A process that is not {@code preferred} waits a little longer, and so finds the work done. */
  public Periodic start(Duration period, boolean preferred, Metrics metrics) {
    Duration check = period.dividedBy(CHECKS_PER_PERIOD);
    Duration dueAfter = preferred ? period.minus(check) : period.plus(check.multipliedBy(2));
    Counter made = metrics.counter(Metric.BACKUPS);
    return env.everyUntilInterrupted(
        "backup", check, () -> made.increment(backUpIfOlderThan(dueAfter) ? 1 : 0));
  }

  private boolean backUpIfOlderThan(Duration age) {
    String last = volume.redis().call(Command.HGET, KEY, FIELD).textOrEmpty();
    Instant now = env.now();
    if (volume.settings().readOnlyBecause().isPresent() || isWithin(last, age, now)) {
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
      return true;
    } catch (RuntimeException | StackOverflowError e) {
      Thread.interrupted(); // A process that is stopping leaves the turn to another, too.
      changes.swap(KEY, FIELD, now.toString(), last);
      throw e;
    }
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
    try {
      Path path = newTemporary();
      try (var file =
              FileChannel.open(
                  path,
                  StandardOpenOption.READ,
                  StandardOpenOption.WRITE,
                  StandardOpenOption.DELETE_ON_CLOSE);
          var arena = Arena.ofShared()) {
        var packed = new GZIPOutputStream(Channels.newOutputStream(file), 1 << 16);
        long entries = DumpWriter.write(volume, false, packed);
        packed.finish();
        MemorySegment plain = file.map(FileChannel.MapMode.READ_ONLY, 0, file.size(), arena);
        if (volume.settings().isEncrypted()
            && plain.byteSize() > Math.min(Units.GIB, Runtime.getRuntime().maxMemory() / 4)) {
          throw LarderException.unsupported(
              "the dump is too large to encrypt in memory; run larder dump instead");
        }
        new BackupShelf(volume.store(), volume.settings().name())
            .add(
                now,
                volume
                    .encryption()
                    .map(cipher -> MemorySegment.ofArray(cipher.seal(plain)))
                    .orElse(plain));
        LOG.info("backed up {} entries in {}", entries, Units.formatSize(plain.byteSize()));
      }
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

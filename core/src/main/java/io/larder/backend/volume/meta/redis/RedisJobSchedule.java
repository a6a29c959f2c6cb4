package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.JobSchedule;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisReply;
import java.time.DateTimeException;
import java.time.Duration;
import java.time.Instant;
import java.time.OffsetDateTime;
import java.util.Optional;
import java.util.function.LongFunction;
import redis.clients.jedis.Protocol.Command;

/**
 * Reads the times of periodic jobs where JuiceFS keeps them. A cleanup job has a key with a number
 * of seconds. The backup has an extended attribute of the root directory with an RFC 3339 time.
 */
final class RedisJobSchedule implements JobSchedule {
  /** Exists, with an expiry time, while backups are suspended. */
  private static final String BACKUPS_SUSPENDED_KEY = "larder:v1:backup-hold-off";

  private static final String BACKUP_FAILURES_KEY = "larder:v1:backup-failures";

  private final RedisClient redis;

  RedisJobSchedule(RedisClient redis) {
    this.redis = redis;
  }

  static String keyOf(Job job) {
    return switch (job) {
      case EXPIRE_TRASH -> "lastCleanupTrash";
      case FREE_DELETED_FILES -> "lastCleanupFiles";
      case DELETE_FREED_SLICES -> "nextCleanupSlices";
      case BACKUP -> RedisKeys.xattrs(VolumeTree.ROOT);
    };
  }

  /** Returns the empty string if the job's key is not a hash. */
  static String fieldOf(Job job) {
    return job == Job.BACKUP ? "lastBackup" : "";
  }

  static String encode(Job job, Instant time) {
    return job == Job.BACKUP ? time.toString() : Long.toString(time.getEpochSecond());
  }

  private static Optional<Instant> decode(Job job, RedisReply stored) {
    if (stored.isNil()) {
      return Optional.empty();
    }
    try {
      return Optional.of(
          job == Job.BACKUP
              ? OffsetDateTime.parse(stored.text()).toInstant()
              : Instant.ofEpochSecond(stored.number()));
    } catch (DateTimeException | NumberFormatException _) {
      return Optional.empty();
    }
  }

  @Override
  public LastRun lastRun(Job job) {
    RedisReply stored =
        fieldOf(job).isEmpty()
            ? redis.call(Command.GET, keyOf(job))
            : redis.call(Command.HGET, keyOf(job), fieldOf(job));
    return new LastRun(job, decode(job, stored), stored.textOrEmpty());
  }

  @Override
  public boolean areBackupsSuspended() {
    return redis.call(Command.EXISTS, BACKUPS_SUSPENDED_KEY).number() > 0;
  }

  @Override
  public void recordBackupFailure(LongFunction<Duration> pause) {
    long failures = redis.call(Command.INCR, BACKUP_FAILURES_KEY).number();
    redis.call(
        Command.SET,
        BACKUPS_SUSPENDED_KEY,
        failures,
        "PX",
        Math.max(1, pause.apply(failures).toMillis()));
  }

  @Override
  public void recordBackupSuccess() {
    redis.call(Command.DEL, BACKUP_FAILURES_KEY);
  }

  @Override
  public String restoreRecord(String id) {
    return redis.call(Command.HGET, RedisKeys.RESTORES, id).textOrEmpty();
  }
}

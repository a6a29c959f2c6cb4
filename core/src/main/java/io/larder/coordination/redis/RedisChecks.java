package io.larder.coordination.redis;

import io.larder.base.LarderException;
import io.larder.config.Units;
import io.larder.doctor.BackendChecks;
import io.larder.doctor.Finding;
import io.larder.redis.RedisClient;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;

/** The checks that {@code larder doctor} makes of a Redis server. */
final class RedisChecks {
  private static final String REDIS = "Redis";
  private static final Duration SLOW_ROUND_TRIP = Duration.ofMillis(2);
  private static final double NEARLY_FULL_RATIO = 0.9;

  private RedisChecks() {}

  /**
   * Checks that Redis responds. Its latency and its settings are judged only if it {@code
   * holdsVolume}, because otherwise it is not on the path of an open and has no files to lose.
   */
  static List<Finding> of(RedisClient redis, boolean holdsVolume) {
    Duration time;
    try {
      time = BackendChecks.fastestOf(redis::ping);
    } catch (LarderException e) {
      return List.of(BackendChecks.ofFailure(REDIS, e));
    }
    String text = "a round trip takes " + Units.formatTime(time);
    var findings = new ArrayList<Finding>();
    findings.add(
        time.compareTo(SLOW_ROUND_TRIP) <= 0 || !holdsVolume
            ? Finding.ok(REDIS, text)
            : Finding.warning(
                REDIS,
                "SlowRedis",
                text + ", and opening a file takes two",
                "Run Redis nearer, or mount data sets with --read-only --profile=training."));
    try {
      findings.addAll(holdsVolume ? ofSettings(redis.info()) : List.of());
    } catch (LarderException e) {
      findings.add(
          Finding.warning(
              REDIS,
              "RedisUnknown",
              "its settings cannot be read: " + e.getMessage(),
              "Allow this user INFO, which also lets mounts notice a failover."));
    }
    return findings;
  }

  /** Judges the fields that the INFO command returns. */
  static List<Finding> ofSettings(Map<String, String> info) {
    var findings = new ArrayList<Finding>();
    long used = Long.parseLong(info.getOrDefault("used_memory", "0"));
    long limit = Long.parseLong(info.getOrDefault("maxmemory", "0"));
    if (limit > 0 && info.getOrDefault("maxmemory_policy", "").startsWith("allkeys")) {
      findings.add(
          Finding.problem(
              REDIS,
              "RedisEvicts",
              "it drops keys when it is full, which destroys files",
              "Set maxmemory-policy to noeviction."));
    }
    if (limit > 0 && (double) used > NEARLY_FULL_RATIO * (double) limit) {
      findings.add(
          Finding.problem(
              REDIS,
              "RedisFull",
              "it uses "
                  + Units.formatSize(used)
                  + " of "
                  + Units.formatSize(limit)
                  + ", and writes fail once it is full",
              "Raise maxmemory, or delete files."));
    }
    if ("err".equals(info.get("aof_last_write_status"))
        || "err".equals(info.get("rdb_last_bgsave_status"))) {
      findings.add(
          Finding.problem(
              REDIS,
              "RedisCannotSave",
              "it could not save to its disk",
              "Its own log has the cause; check that disk's space."));
    } else if ("0".equals(info.get("aof_enabled"))) {
      findings.add(
          Finding.warning(
              REDIS,
              "RedisNotDurable",
              "it has no append-only file, so a crash loses all since its last snapshot",
              "Set appendonly to yes, and appendfsync to always if no saved file may ever be"
                  + " lost."));
    }
    if (info.getOrDefault("redis_version", "").matches("[0-5]\\..*")) {
      findings.add(
          Finding.warning(
              REDIS,
              "OldRedis",
              "version "
                  + info.get("redis_version")
                  + " reports no changes, so profile=training is slower",
              "Upgrade to Redis 6 or later."));
    }
    return Finding.orOk(
        findings, REDIS, "it keeps every key, has room, and has an append-only file");
  }
}

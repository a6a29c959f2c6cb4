package io.larder.doctor;

import io.larder.base.LarderException;
import io.larder.config.Units;
import io.larder.redis.RedisClient;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;

/** Tries a Redis and an object store from here. */
public final class BackendChecks {
  private static final String REDIS = "Redis";
  private static final String BUCKET = "bucket";
  private static final int REQUESTS = 5;
  private static final Duration FAR_REDIS = Duration.ofMillis(2);
  private static final Duration SLOW_STORE = Duration.ofMillis(250);
  private static final double FULL_SHARE = 0.9;

  private BackendChecks() {}

  /** For a back end that cannot even be opened. */
  public static Finding ofFailure(String subject, LarderException failure) {
    return Finding.problem(
        subject,
        failure.reason().camelCase(),
        failure.getMessage(),
        switch (failure.reason()) {
          case METADATA_DENIED -> "Give the password in META_PASSWORD, and check the user's ACL.";
          case STORE_DENIED ->
              "Give the keys in ACCESS_KEY and SECRET_KEY, and check the bucket's policy.";
          case METADATA_UNAVAILABLE, STORE_UNAVAILABLE ->
              "Check the address, that the server runs, and that this host may reach it.";
          default -> "Check META-URL, with its database number, and the bucket's URL.";
        });
  }

  private static Duration quickest(Runnable request) {
    long nanos = Long.MAX_VALUE;
    for (int count = 0; count < REQUESTS; count++) {
      long start = System.nanoTime();
      request.run();
      nanos = Math.min(nanos, System.nanoTime() - start);
    }
    return Duration.ofNanos(nanos);
  }

  /** {@code request} makes one small request, and fails if the store is not as it should be. */
  public static Finding ofStore(Runnable request) {
    try {
      Duration time = quickest(request);
      String text = "a small request takes " + Units.formatTime(time);
      return time.compareTo(SLOW_STORE) > 0
          ? Finding.problem(
              BUCKET,
              "SlowStore",
              "the object store is slow: " + text,
              CacheFindings.SLOW_STORE_FIX)
          : Finding.fine(BUCKET, text);
    } catch (LarderException e) {
      return ofFailure(BUCKET, e);
    }
  }

  /** Only a Redis that {@code holdsVolume} has anything to lose. */
  public static List<Finding> ofRedis(RedisClient redis, boolean holdsVolume) {
    Duration time;
    try {
      time = quickest(redis::ping);
    } catch (LarderException e) {
      return List.of(ofFailure(REDIS, e));
    }
    String text = "a round trip takes " + Units.formatTime(time);
    var findings = new ArrayList<Finding>();
    findings.add(
        time.compareTo(FAR_REDIS) <= 0 || !holdsVolume
            ? Finding.fine(REDIS, text)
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
    if (limit > 0 && (double) used > FULL_SHARE * (double) limit) {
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
    return Finding.orFine(
        findings, REDIS, "it keeps every key, has room, and has an append-only file");
  }
}

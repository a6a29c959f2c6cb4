package io.larder.warmup;

import io.larder.base.Json;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisReply;
import java.time.Duration;
import java.util.Optional;
import redis.clients.jedis.Protocol.Command;

/** Where a warm-up in one process leaves its progress for another: a key in the volume's Redis. */
public final class ProgressStore {
  private static final Duration KEPT_FOR = Duration.ofDays(7);

  private final RedisClient redis;
  private final String key;

  public ProgressStore(RedisClient redis, String warmupId) {
    this.redis = redis;
    this.key = "larder:v1:warmup:" + warmupId;
  }

  public void post(WarmupProgress progress) {
    redis.call(Command.SET, key, Json.write(progress), "EX", KEPT_FOR.toSeconds());
  }

  public Optional<WarmupProgress> read() {
    RedisReply stored = redis.call(Command.GET, key);
    return stored.isNil()
        ? Optional.empty()
        : Optional.of(Json.read(stored.text(), WarmupProgress.class, "the progress of a warm-up"));
  }
}

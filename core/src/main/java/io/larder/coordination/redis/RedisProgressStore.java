package io.larder.coordination.redis;

import io.larder.base.Json;
import io.larder.redis.LuaScript;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisReply;
import io.larder.warmup.ProgressStore;
import io.larder.warmup.WarmupProgress;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import redis.clients.jedis.Protocol.Command;

/** Keeps a warm-up's latest progress as JSON, in one key that expires. */
final class RedisProgressStore implements ProgressStore {
  private static final Duration TIME_TO_LIVE = Duration.ofDays(7);
  private static final int FINAL_REPORT_RETRIES = 10;
  private static final LuaScript PUBLISH =
      LuaScript.load(RedisProgressStore.class, "publish-progress.lua");

  private final RedisClient redis;
  private final String key;

  RedisProgressStore(RedisClient redis, String warmupId) {
    this.redis = redis;
    this.key = RedisKeys.ofWarmup(warmupId);
  }

  @Override
  public void publish(WarmupProgress progress) {
    redis
        .withRetries(progress.isOver() ? FINAL_REPORT_RETRIES : 0)
        .run(
            PUBLISH,
            List.of(key, RedisKeys.SETTINGS),
            Json.write(progress),
            TIME_TO_LIVE.toSeconds());
  }

  @Override
  public Optional<WarmupProgress> read() {
    RedisReply stored = redis.call(Command.GET, key);
    return stored.isNil()
        ? Optional.empty()
        : Optional.of(Json.read(stored.text(), WarmupProgress.class, "the progress of a warm-up"));
  }
}

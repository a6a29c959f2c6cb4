package io.larder.warmup;

import io.larder.base.Json;
import io.larder.meta.Redis;
import io.larder.meta.Reply;
import java.time.Duration;
import java.util.Optional;
import redis.clients.jedis.Protocol.Command;

/** Where a warm-up in one process leaves its progress for another: a key in the volume's Redis. */
public final class ProgressBoard {
  private static final Duration KEPT_FOR = Duration.ofDays(7);

  private final Redis redis;
  private final String key;

  public ProgressBoard(Redis redis, String warmupId) {
    this.redis = redis;
    this.key = "larder:v1:warmup:" + warmupId;
  }

  public void post(Progress progress) {
    redis.call(Command.SET, key, Json.write(progress), "EX", KEPT_FOR.toSeconds());
  }

  public Optional<Progress> read() {
    Reply stored = redis.call(Command.GET, key);
    return stored.isNil()
        ? Optional.empty()
        : Optional.of(Json.read(stored.text(), Progress.class, "the progress of a warm-up"));
  }
}

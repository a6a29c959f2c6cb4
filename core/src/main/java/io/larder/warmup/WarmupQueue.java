package io.larder.warmup;

import io.larder.backend.volume.meta.redis.Superblock;
import io.larder.base.LarderException;
import io.larder.redis.LuaScript;
import io.larder.redis.RedisClient;
import java.time.Duration;
import java.util.List;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The warm-ups of one group, of which one runs: the first of the highest priority. Its place lapses
 * with its process.
 */
public final class WarmupQueue {
  public static final int MAX_PRIORITY = 10_000;

  private static final Logger LOG = LoggerFactory.getLogger(WarmupQueue.class);
  private static final LuaScript QUEUE = LuaScript.load(WarmupQueue.class, "queue.lua");
  private static final Duration LEASE = Duration.ofSeconds(10);

  private final RedisClient redis;
  private final List<String> keys;

  public WarmupQueue(RedisClient redis, String group) {
    this.redis = redis.withRetries(0);
    this.keys =
        List.of(
            "larder:v1:group:" + group + ":warmups",
            "larder:v1:group:" + group + ":warmup-leases",
            Superblock.SETTINGS_KEY);
  }

  /**
   * Takes or renews a place. The queue is a courtesy, so a client that cannot write to Redis goes
   * ahead.
   */
  boolean isFirst(String id, int priority) {
    return call(id, priority, LEASE);
  }

  void leave(String id) {
    call(id, 0, Duration.ZERO);
  }

  private boolean call(String id, int priority, Duration lease) {
    try {
      return redis.run(QUEUE, keys, id, priority, lease.toSeconds()).number() == 1;
    } catch (LarderException e) {
      LOG.debug("cannot queue: {}", e.getMessage());
      return true;
    }
  }
}

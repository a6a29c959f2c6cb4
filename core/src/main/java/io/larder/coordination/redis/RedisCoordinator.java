package io.larder.coordination.redis;

import io.larder.coordination.Coordinator;
import io.larder.group.membership.Registry;
import io.larder.group.redis.RedisRegistry;
import io.larder.redis.RedisClient;
import io.larder.warmup.ProgressStore;
import io.larder.warmup.WarmupQueue;
import java.util.List;

/** A {@link Coordinator} that keeps its state in Redis. */
public final class RedisCoordinator implements Coordinator {
  private final RedisClient redis;
  private final String volumeUuid;

  public RedisCoordinator(RedisClient redis, String volumeUuid) {
    this.redis = redis;
    this.volumeUuid = volumeUuid;
  }

  @Override
  public List<String> groups() {
    return RedisRegistry.groups(redis);
  }

  @Override
  public Registry registry(String group) {
    return new RedisRegistry(redis, volumeUuid, group);
  }

  @Override
  public WarmupQueue warmupQueue(String group) {
    return new WarmupQueue(redis, group);
  }

  @Override
  public ProgressStore progressStore(String warmupId) {
    return new ProgressStore(redis, warmupId);
  }
}

package io.larder.coordination.redis;

import io.larder.coordination.Coordinator;
import io.larder.doctor.Finding;
import io.larder.group.membership.Registry;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisUrl;
import io.larder.warmup.ProgressStore;
import io.larder.warmup.WarmupQueue;
import java.net.InetSocketAddress;
import java.util.List;

/** A {@link Coordinator} that keeps its state in Redis, beside a volume's metadata. */
public sealed class RedisCoordinator implements Coordinator permits StandaloneRedisCoordinator {
  final RedisClient redis;
  final String volumeUuid;

  /** Borrows the client, which should fail fast. */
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
    return new RedisWarmupQueue(redis, group);
  }

  @Override
  public ProgressStore progressStore(String warmupId) {
    return new RedisProgressStore(redis, warmupId);
  }

  @Override
  public InetSocketAddress serverAddress() {
    RedisUrl.Server first = redis.url().servers().getFirst();
    return new InetSocketAddress(first.host(), first.port());
  }

  @Override
  public List<Finding> diagnose() {
    return RedisChecks.of(redis, /* holdsVolume= */ true);
  }
}

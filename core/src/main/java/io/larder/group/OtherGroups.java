package io.larder.group;

import com.github.benmanes.caffeine.cache.Caffeine;
import com.github.benmanes.caffeine.cache.LoadingCache;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockKey;
import io.larder.config.Options;
import io.larder.group.membership.Registry;
import io.larder.group.protocol.Network;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.Optional;

/**
 * Clients for the volume's other cache groups, from which a warm-up can fetch blocks in place of
 * the object store. Each client is created on first use, and closed when it has been idle for a
 * while.
 */
final class OtherGroups implements AutoCloseable {
  private static final int MAX_GROUPS = 8;
  private static final Duration IDLE_TIMEOUT = Duration.ofMinutes(5);

  private final LoadingCache<String, GroupClient> clients;

  OtherGroups(Environment env, Network network, Registry registry, Options options) {
    clients =
        Caffeine.newBuilder()
            .maximumSize(MAX_GROUPS)
            .expireAfterAccess(IDLE_TIMEOUT)
            .ticker(env::nanoTime)
            .executor(env.pool("group-others", 1))
            .scheduler(
                (executor, task, delay, unit) ->
                    env.after(Duration.ofNanos(unit.toNanos(delay)), () -> executor.execute(task)))
            .<String, GroupClient>removalListener(
                (_, client, _) -> Optional.ofNullable(client).ifPresent(GroupClient::close))
            .build(
                group ->
                    new GroupClient(
                        env, network, registry.forGroup(group), "", options, new Metrics()));
  }

  boolean fetch(String group, BlockKey key, MemorySegment into) {
    return clients.get(group).readCached(key, into);
  }

  @Override
  public void close() {
    clients.invalidateAll();
  }
}

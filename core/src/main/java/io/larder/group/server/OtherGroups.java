package io.larder.group.server;

import com.github.benmanes.caffeine.cache.Caffeine;
import com.github.benmanes.caffeine.cache.LoadingCache;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockKey;
import io.larder.config.Options;
import io.larder.group.GroupClient;
import io.larder.group.membership.Registry;
import io.larder.group.protocol.Network;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.Optional;

/** Clients of the volume's other groups, which last for as long as warm-ups fetch from them. */
public final class OtherGroups implements AutoCloseable {
  private static final int MAX_GROUPS = 8;
  private static final Duration UNUSED_FOR = Duration.ofMinutes(5);

  private final LoadingCache<String, GroupClient> clients;

  public OtherGroups(Environment env, Network network, Registry registry, Options options) {
    clients =
        Caffeine.newBuilder()
            .maximumSize(MAX_GROUPS)
            .expireAfterAccess(UNUSED_FOR)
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
                        env, network, registry.sibling(group), "", options, new Metrics()));
  }

  public boolean fetch(String group, BlockKey key, MemorySegment into) {
    return clients.get(group).lend(key, into);
  }

  @Override
  public void close() {
    clients.invalidateAll();
  }
}

package io.larder.operator.cachegroup;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.backend.Backend;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.group.membership.MemberStatus;
import io.larder.group.membership.Registry;
import io.larder.operator.common.BackendConnections;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.ProbeEventSource;
import io.larder.warmup.Hotspots;
import java.time.Duration;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Reads a group's members and hot spots from its registry in Redis, and removes members whose node
 * has been deleted. It may block for a long time, so it runs in a {@link ProbeEventSource}.
 */
final class GroupProbe {
  private static final int MAX_HOTSPOTS = 5;

  /**
   * What one probe found.
   *
   * @param failure a failure that came after the members were read. It is reported, but does not
   *     keep the workloads from being updated.
   */
  record Result(
      Registry registry,
      List<MemberStatus> members,
      List<Hotspots.Spot> hotspots,
      @Nullable LarderException failure) {}

  private final Environment env;
  private final BackendConnections backends;
  private final Cache<String, Hotspots> hotspotsByBackend;

  GroupProbe(OperatorContext operator) {
    env = operator.env();
    backends = operator.backends();
    hotspotsByBackend =
        Caffeine.newBuilder()
            .ticker(env::nanoTime)
            .expireAfterAccess(Duration.ofMinutes(10))
            .build();
  }

  Result run(KubernetesClient client, CacheGroup group, FileSystem fileSystem) {
    Backend backend = backends.of(client, fileSystem);
    Registry registry = backend.registry(group.getMetadata().getName());
    List<MemberStatus> members = registry.members();
    try {
      if (group.getSpec().mode() == CacheGroup.Mode.MIXED) {
        drainDeletedNodes(client, group, registry, members);
      }
      Hotspots hotspots = hotspotsByBackend.get(backend.id(), _ -> new Hotspots(env));
      return new Result(
          registry,
          members,
          hotspots.of(backend.metadataReader(), registry.accessStats(), MAX_HOTSPOTS),
          null);
    } catch (LarderException e) {
      return new Result(registry, members, List.of(), e);
    }
  }

  /**
   * A member whose node has been deleted will not come back, so its share of the blocks is given to
   * the others at once.
   */
  private static void drainDeletedNodes(
      KubernetesClient client, CacheGroup group, Registry registry, List<MemberStatus> members) {
    for (MemberStatus status : members) {
      String node = status.member().node();
      if (status.state() == MemberStatus.State.AWAY
          && !node.isEmpty()
          && status.id().equals(MemberPod.memberId(group, node))
          && client.nodes().withName(node).get() == null) {
        registry.drain(status.id());
      }
    }
  }
}

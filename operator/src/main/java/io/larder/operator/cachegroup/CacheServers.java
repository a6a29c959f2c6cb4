package io.larder.operator.cachegroup;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Affinity;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.apps.DaemonSet;
import io.fabric8.kubernetes.api.model.apps.DaemonSetStatus;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.fabric8.kubernetes.api.model.apps.StatefulSetStatus;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.base.concurrent.Environment;
import io.larder.crds.CacheGroup;
import io.larder.group.membership.MemberStatus;
import io.larder.group.membership.Registry;
import io.larder.operator.common.Applier;
import java.time.Instant;
import java.util.HashMap;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** Keeps a group's workloads as its {@link CacheGroupModel} says. */
public record CacheServers(
    Environment env, KubernetesClient client, Applier applier, CacheGroup group) {
  /**
   * How far Kubernetes has come.
   *
   * @param isRolledOut whether every pod has been made from the current template
   * @param drainingSince null unless scaling down waits for members
   */
  public record Rollout(int wanted, boolean isRolledOut, @Nullable Instant drainingSince) {
    /** All that can be said without asking anybody. */
    static Rollout lastKnown(CacheGroup group) {
      Optional<CacheGroup.Status> status = Optional.ofNullable(group.getStatus());
      return new Rollout(
          group.getSpec().mode() == CacheGroup.Mode.MIXED
              ? status.map(CacheGroup.Status::replicas).orElse(0)
              : group.getSpec().replicas(),
          false,
          status.map(CacheGroup.Status::drainingSince).map(Instant::parse).orElse(null));
    }
  }

  boolean exist() {
    return isMixed() ? !daemonSets().isEmpty() : statefulSet().isPresent();
  }

  Rollout converge(CacheGroupModel model, Registry registry, List<MemberStatus> members) {
    if (!isMixed()) {
      return convergeDedicated(model, registry, members);
    }
    followNodes(registry, members);
    return convergeMixed(model);
  }

  /** A member whose node has been deleted will not come back, so its share is not kept for it. */
  private void followNodes(Registry registry, List<MemberStatus> members) {
    for (MemberStatus status : members) {
      String node = status.member().node();
      if (status.state() != MemberStatus.State.PRESENT
          && !node.isEmpty()
          && status.id().equals(MemberPod.memberId(group, node))) {
        if (client.nodes().withName(node).get() == null) {
          registry.drain(status.id());
        } else if (status.state() != MemberStatus.State.AWAY) {
          registry.cancelDrain(status.id());
        }
      }
    }
  }

  private boolean isMixed() {
    return group.getSpec().mode() == CacheGroup.Mode.MIXED;
  }

  private Rollout convergeDedicated(
      CacheGroupModel model, Registry registry, List<MemberStatus> members) {
    var step =
        ScaleDown.of(
            group,
            statefulSet().map(set -> set.getSpec().getReplicas()).orElse(0),
            members,
            env.now());
    StatefulSet wanted = model.statefulSet(step.replicas());
    step.keep().forEach(registry::cancelDrain);
    step.drain().forEach(registry::drain);
    StatefulSet set = apply(wanted);
    apply(model.disruptionBudget());
    StatefulSetStatus status = set.getStatus();
    return new Rollout(
        group.getSpec().replicas(),
        status != null
            && Objects.equals(status.getObservedGeneration(), set.getMetadata().getGeneration())
            && Objects.equals(status.getUpdatedReplicas(), set.getSpec().getReplicas()),
        step.since());
  }

  /**
   * A set is changed only once those before it are whole, so that one member at a time is down. Its
   * nodes change at once, as an earlier set may be waiting for them.
   */
  private Rollout convergeMixed(CacheGroupModel model) {
    var existing = new HashMap<String, DaemonSet>();
    daemonSets().forEach(set -> existing.put(set.getMetadata().getName(), set));
    int nodes = 0;
    boolean isWhole = true;
    for (DaemonSet wanted : model.daemonSets()) {
      DaemonSet set = existing.remove(wanted.getMetadata().getName());
      set =
          set == null || isWhole || !Objects.equals(nodesOf(set), nodesOf(wanted))
              ? apply(wanted)
              : set;
      isWhole &= isRolledOut(set);
      nodes += set.getStatus() == null ? 0 : set.getStatus().getDesiredNumberScheduled();
    }
    existing.values().stream()
        .filter(set -> set.hasOwnerReferenceFor(group))
        .forEach(set -> client.resource(set).delete());
    return new Rollout(nodes, isWhole, null);
  }

  private static @Nullable Affinity nodesOf(DaemonSet set) {
    return set.getSpec().getTemplate().getSpec().getAffinity();
  }

  private static boolean isRolledOut(DaemonSet set) {
    DaemonSetStatus status = set.getStatus();
    return status != null
        && Objects.equals(status.getObservedGeneration(), set.getMetadata().getGeneration())
        && requireNonNullElse(status.getNumberUnavailable(), 0) == 0
        && requireNonNullElse(status.getUpdatedNumberScheduled(), 0)
            .equals(status.getDesiredNumberScheduled());
  }

  private <T extends HasMetadata> T apply(T object) {
    return applier.apply(client, object);
  }

  private Optional<StatefulSet> statefulSet() {
    return Optional.ofNullable(
        client
            .apps()
            .statefulSets()
            .inNamespace(group.getMetadata().getNamespace())
            .withName(CacheGroupModel.workloadName(group))
            .get());
  }

  private List<DaemonSet> daemonSets() {
    return client
        .apps()
        .daemonSets()
        .inNamespace(group.getMetadata().getNamespace())
        .withLabels(CacheGroupModel.labels(group))
        .list()
        .getItems();
  }
}

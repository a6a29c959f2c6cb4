package io.larder.operator.cachegroup;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Affinity;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.apps.DaemonSet;
import io.fabric8.kubernetes.api.model.apps.DaemonSetStatus;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.fabric8.kubernetes.api.model.apps.StatefulSetStatus;
import io.fabric8.kubernetes.api.model.policy.v1.PodDisruptionBudget;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.larder.base.concurrent.Environment;
import io.larder.crds.CacheGroup;
import io.larder.operator.common.Informers;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.OwnedDependent;
import io.larder.operator.common.PodCache;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Objects;
import org.jspecify.annotations.Nullable;

/**
 * Applies the workloads that a {@link CacheGroupModel} describes: a StatefulSet and a disruption
 * budget for a Dedicated group, or DaemonSets for a Mixed one.
 */
final class GroupWorkloads {
  private final Environment env;
  private final OwnedDependent<StatefulSet, CacheGroup> statefulSets;
  private final OwnedDependent<PodDisruptionBudget, CacheGroup> disruptionBudgets;
  private final OwnedDependent<DaemonSet, CacheGroup> daemonSets;
  private final PodCache<CacheGroup> pods;

  GroupWorkloads(OperatorContext operator) {
    String selector = Informers.selectorOf(CacheGroupModel.COMPONENT);
    env = operator.env();
    statefulSets = new OwnedDependent<>(env, StatefulSet.class, selector, CacheGroupModel::labels);
    disruptionBudgets =
        new OwnedDependent<>(env, PodDisruptionBudget.class, selector, CacheGroupModel::labels);
    daemonSets = new OwnedDependent<>(env, DaemonSet.class, selector, CacheGroupModel::labels);
    pods = new PodCache<>(operator.installation().namespaces(), selector, CacheGroupModel::labels);
  }

  List<EventSource<?, CacheGroup>> eventSources(EventSourceContext<CacheGroup> context) {
    var sources = new ArrayList<>(pods.eventSources(context));
    sources.add(statefulSets.initEventSource(context));
    sources.add(disruptionBudgets.initEventSource(context));
    sources.add(daemonSets.initEventSource(context));
    return sources;
  }

  boolean exist(CacheGroup group) {
    return !(isMixed(group) ? daemonSets : statefulSets).list(group).isEmpty();
  }

  List<Pod> podsOf(CacheGroup group) {
    return pods.podsOf(group);
  }

  Rollout reconcile(CacheGroupModel model, GroupProbe.Result probed, Context<CacheGroup> context) {
    return isMixed(model.group())
        ? reconcileMixed(model, context)
        : reconcileDedicated(model, probed, context);
  }

  private static boolean isMixed(CacheGroup group) {
    return group.getSpec().mode() == CacheGroup.Mode.MIXED;
  }

  /**
   * Starting or cancelling a drain calls Redis on the reconciler's thread. That happens only while
   * a group is being scaled, and only if the latest probe reached Redis.
   */
  private Rollout reconcileDedicated(
      CacheGroupModel model, GroupProbe.Result probed, Context<CacheGroup> context) {
    CacheGroup group = model.group();
    int running =
        statefulSets
            .find(model.statefulSet(0), context)
            .map(set -> set.getSpec().getReplicas())
            .orElse(0);
    var step = ScaleDown.of(group, running, probed.members(), env.now());
    step.keep().forEach(probed.registry()::cancelDrain);
    step.drain().forEach(probed.registry()::drain);
    StatefulSet set = statefulSets.apply(model.statefulSet(step.replicas()), context);
    disruptionBudgets.apply(model.disruptionBudget(), context);
    return new Rollout(group.getSpec().replicas(), isRolledOut(set), step.since());
  }

  /**
   * Updates a DaemonSet only after those before it have rolled out, so that one member at a time is
   * down. A change to the nodes that it selects is applied at once, because an earlier DaemonSet
   * may be waiting for those nodes.
   */
  private Rollout reconcileMixed(CacheGroupModel model, Context<CacheGroup> context) {
    CacheGroup group = model.group();
    var wantedNames = new HashSet<String>();
    int nodes = 0;
    boolean allRolledOut = true;
    for (DaemonSet wanted : model.daemonSets()) {
      wantedNames.add(wanted.getMetadata().getName());
      DaemonSet set = daemonSets.cached(group, wanted.getMetadata().getName()).orElse(null);
      if (set == null || allRolledOut || !Objects.equals(affinityOf(set), affinityOf(wanted))) {
        set = daemonSets.apply(wanted, context);
      }
      allRolledOut &= isRolledOut(set);
      nodes += set.getStatus() == null ? 0 : set.getStatus().getDesiredNumberScheduled();
    }
    daemonSets.list(group).stream()
        .filter(
            set ->
                !wantedNames.contains(set.getMetadata().getName())
                    && set.hasOwnerReferenceFor(group))
        .forEach(set -> context.getClient().resource(set).delete());
    return new Rollout(nodes, allRolledOut, null);
  }

  private static @Nullable Affinity affinityOf(DaemonSet set) {
    return set.getSpec().getTemplate().getSpec().getAffinity();
  }

  private static boolean isRolledOut(StatefulSet set) {
    StatefulSetStatus status = set.getStatus();
    return status != null
        && Objects.equals(status.getObservedGeneration(), set.getMetadata().getGeneration())
        && Objects.equals(status.getUpdatedReplicas(), set.getSpec().getReplicas());
  }

  private static boolean isRolledOut(DaemonSet set) {
    DaemonSetStatus status = set.getStatus();
    return status != null
        && Objects.equals(status.getObservedGeneration(), set.getMetadata().getGeneration())
        && requireNonNullElse(status.getNumberUnavailable(), 0) == 0
        && requireNonNullElse(status.getUpdatedNumberScheduled(), 0)
            .equals(status.getDesiredNumberScheduled());
  }
}

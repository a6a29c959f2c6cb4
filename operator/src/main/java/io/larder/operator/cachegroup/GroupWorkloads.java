package io.larder.operator.cachegroup;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.apps.DaemonSet;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.fabric8.kubernetes.api.model.policy.v1.PodDisruptionBudget;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.larder.base.concurrent.Environment;
import io.larder.crds.CacheGroup;
import io.larder.group.membership.MemberStatus;
import io.larder.operator.common.Informers;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.OwnedDependent;
import io.larder.operator.common.PodCache;
import io.larder.operator.revision.Workload;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;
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

  static boolean isMixed(CacheGroup group) {
    return group.getSpec().mode() == CacheGroup.Mode.MIXED;
  }

  RolloutState stateOf(CacheGroup group) {
    return (isMixed(group) ? daemonSets : statefulSets)
        .cached(group, CacheGroupModel.workloadName(group))
        .map(RolloutState::of)
        .orElse(RolloutState.IDLE);
  }

  /**
   * A group's workloads as the API server has them.
   *
   * @param wanted the number of members that the group should have
   */
  record Applied(List<Workload> workloads, int wanted, ScaleDown scaleDown) {
    boolean isObserved() {
      return workloads.stream().allMatch(Workload::isObserved);
    }
  }

  /**
   * Applies the model, and stores the state. A new template changes no running pod.
   *
   * @param members null while Redis cannot be read, which holds up only a scale-down
   */
  Applied apply(
      CacheGroupModel model,
      RolloutState state,
      @Nullable List<MemberStatus> members,
      Context<CacheGroup> context) {
    return isMixed(model.group())
        ? applyMixed(model, state, context)
        : applyDedicated(model, state, members, context);
  }

  private Applied applyDedicated(
      CacheGroupModel model,
      RolloutState state,
      @Nullable List<MemberStatus> members,
      Context<CacheGroup> context) {
    CacheGroup group = model.group();
    int wanted = group.getSpec().replicas();
    StatefulSet next = model.statefulSet(wanted);
    Optional<StatefulSet> old = statefulSets.find(next, context);
    old.ifPresent(set -> Workload.allowOnDelete(context.getClient(), set));
    var step =
        ScaleDown.of(
            group,
            wanted + (state.hasExtraMember() && wanted > 0 ? 1 : 0),
            old.map(set -> set.getSpec().getReplicas()).orElse(0),
            members,
            env.now());
    next.getSpec().setReplicas(step.replicas());
    state.writeTo(next);
    StatefulSet set = statefulSets.apply(next, context);
    disruptionBudgets.apply(model.disruptionBudget(), context);
    return new Applied(List.of(Workload.of(set)), wanted, step);
  }

  /**
   * A pod whose node has since been tainted keeps running. It is a member, although its DaemonSet
   * counts it as misscheduled and no longer as desired.
   */
  private Applied applyMixed(
      CacheGroupModel model, RolloutState state, Context<CacheGroup> context) {
    CacheGroup group = model.group();
    List<DaemonSet> models = model.daemonSets();
    state.writeTo(models.getLast());
    List<DaemonSet> sets = models.stream().map(set -> daemonSets.apply(set, context)).toList();
    List<String> names = sets.stream().map(set -> set.getMetadata().getName()).toList();
    daemonSets.list(group).stream()
        .filter(
            set -> !names.contains(set.getMetadata().getName()) && set.hasOwnerReferenceFor(group))
        .forEach(set -> context.getClient().resource(set).delete());
    int nodes =
        sets.stream()
            .flatMap(set -> Stream.ofNullable(set.getStatus()))
            .mapToInt(
                status ->
                    requireNonNullElse(status.getDesiredNumberScheduled(), 0)
                        + requireNonNullElse(status.getNumberMisscheduled(), 0))
            .sum();
    return new Applied(sets.stream().map(Workload::of).toList(), nodes, ScaleDown.NONE);
  }
}

package io.larder.operator.cachegroup;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Pod;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.larder.crds.CacheGroup;
import io.larder.group.membership.MemberStatus;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.revision.PodUpdater;
import io.larder.operator.revision.WorkloadPod;
import java.time.Instant;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * Takes a group one step towards its model: it applies the workloads, and then does what the {@link
 * RolloutPlanner} says. It never waits for Redis.
 */
final class GroupRollout {
  /** A large group is patched over several reconciliations, which those patches cause. */
  private static final int MAX_METADATA_PATCHES = 50;

  private final OperatorContext operator;
  private final GroupWorkloads workloads;
  private final NodeCache nodes;
  private final RolloutQueue queue;
  private final Drains drains;

  GroupRollout(OperatorContext operator, GroupWorkloads workloads, NodeCache nodes) {
    this.operator = operator;
    this.workloads = workloads;
    this.nodes = nodes;
    queue =
        new RolloutQueue(
            operator.env(),
            uid ->
                operator
                    .caches()
                    .all(CacheGroup.class)
                    .anyMatch(group -> uid.equals(group.getMetadata().getUid())));
    drains = new Drains(operator.probeExecutor());
  }

  /** Takes the step. {@code probed} is null while Redis has not answered. */
  Rollout reconcile(
      CacheGroupModel model,
      List<Pod> pods,
      GroupProbe.@Nullable Result probed,
      Context<CacheGroup> context) {
    CacheGroup group = model.group();
    List<MemberStatus> statuses = probed == null ? null : probed.members();
    RolloutState state = workloads.stateOf(group);
    GroupWorkloads.Applied applied = workloads.apply(model, state, statuses, context);

    var updater = new PodUpdater(context.getClient(), /* marksAsUpdated= */ true);
    List<GroupMember> all = membersOf(group, applied, pods, statuses, updater);
    var step =
        new RolloutStep(
            RolloutStep.Phase.UPDATING, "Kubernetes has not seen the latest change yet", state);
    boolean canPlan = applied.isObserved();
    if (canPlan) {
      RolloutPlanner planner = plannerOf(group, all, applied.wanted(), state, probed != null);
      step = planInTurn(planner);
      if (!step.state().equals(state)) {
        applied = workloads.apply(model, step.state(), statuses, context);
      }
      updatePods(planner, step, all, updater, context);
    }
    // Without a plan, it is unknown whether the member that is being updated should drain.
    if (probed != null && (canPlan || state.member() == null)) {
      requestDrains(group, step, applied.scaleDown(), probed);
    }

    var leftOut = new TreeMap<String, String>();
    all.forEach(member -> member.whyLeftOut().ifPresent(why -> leftOut.put(member.name(), why)));
    int expected = applied.wanted() + (step.state().hasExtraMember() ? 1 : 0);
    return new Rollout(
        applied.wanted(),
        step.phase() != RolloutStep.Phase.UPDATING && pods.size() - leftOut.size() <= expected,
        applied.scaleDown().since(),
        step.state().member() != null,
        leftOut,
        explainMissingPods(group, applied, pods, context).orElse(null),
        step.condition());
  }

  /** Lets the other groups go ahead of one that cannot be reconciled. */
  void giveUpTurn(CacheGroup group) {
    queue.release(group.getMetadata().getUid());
  }

  private List<GroupMember> membersOf(
      CacheGroup group,
      GroupWorkloads.Applied applied,
      List<Pod> pods,
      @Nullable List<MemberStatus> statuses,
      PodUpdater updater) {
    var byId = new HashMap<String, MemberStatus>();
    requireNonNullElse(statuses, List.<MemberStatus>of())
        .forEach(status -> byId.put(status.id(), status));
    Instant now = operator.env().now();
    return applied.workloads().stream()
        .flatMap(workload -> updater.podsOf(workload, pods).stream())
        .map(
            pod ->
                new GroupMember(
                    group,
                    pod,
                    GroupMember.nodeNameOf(pod.pod()).flatMap(nodes::find).orElse(null),
                    byId.get(GroupMember.idOf(group, pod.pod())),
                    now))
        .toList();
  }

  private RolloutPlanner plannerOf(
      CacheGroup group,
      List<GroupMember> all,
      int wanted,
      RolloutState state,
      boolean isRedisKnown) {
    Set<String> names =
        IntStream.range(0, wanted)
            .mapToObj(ordinal -> CacheGroupModel.podName(group, ordinal))
            .collect(Collectors.toSet());
    List<GroupMember> members =
        all.stream()
            .filter(member -> GroupWorkloads.isMixed(group) || names.contains(member.name()))
            .toList();
    GroupMember extra =
        all.stream()
            .filter(
                member ->
                    state.hasExtraMember()
                        && member.name().equals(CacheGroupModel.podName(group, wanted)))
            .findFirst()
            .orElse(null);
    return new RolloutPlanner(
        group, members, extra, members.size() < wanted, isRedisKnown, state, operator.env().now());
  }

  private RolloutStep planInTurn(RolloutPlanner planner) {
    String uid = planner.group().getMetadata().getUid();
    RolloutState.Update update = planner.state().member();
    if (update != null
        && update.hasTurn()
        && !update.isOlderThan(RolloutQueue.TURN_TIMEOUT, planner.now())) {
      queue.resume(uid);
    }
    RolloutStep step = planner.next(/* hasTurn= */ false);
    return switch (step.phase()) {
      case QUEUED -> queue.acquire(uid) ? planner.next(/* hasTurn= */ true) : step;
      case UPDATING, STOPPED -> step;
      case UP_TO_DATE, LEFT_OUT, PAUSED -> {
        queue.release(uid);
        yield step;
      }
    };
  }

  private void updatePods(
      RolloutPlanner planner,
      RolloutStep step,
      List<GroupMember> all,
      PodUpdater updater,
      Context<CacheGroup> context) {
    var updated = new HashSet<String>();
    for (GroupMember member : planner.repairs()) {
      updated.add(member.name());
      update(
          member, "updating " + member.name() + ", which is not running", false, updater, context);
    }
    boolean losesBlocks = step.action() == RolloutStep.Action.UPDATE_AND_LOSE_BLOCKS;
    if (step.member() != null && (losesBlocks || step.action() == RolloutStep.Action.UPDATE)) {
      updated.add(step.member().name());
      update(step.member(), step.message(), losesBlocks, updater, context);
    }
    int patches = 0;
    for (GroupMember member : all) {
      if (patches < MAX_METADATA_PATCHES
          && !updated.contains(member.name())
          && updater.updateMetadata(member.pod())) {
        patches++;
      }
    }
  }

  private void update(
      GroupMember member,
      String message,
      boolean losesBlocks,
      PodUpdater updater,
      Context<CacheGroup> context) {
    boolean isRestart = member.pod().change() == WorkloadPod.Change.RESTART;
    if (isRestart ? updater.restart(member.pod()) : updater.replace(member.pod())) {
      operator
          .statusWriter()
          .recordEvent(
              context.getClient(),
              member.group(),
              new ConditionSpec(
                  RolloutStep.CONDITION,
                  false,
                  isRestart ? "RestartingMember" : "ReplacingMember",
                  message,
                  losesBlocks));
    }
  }

  /** Any drain that neither a scale-down nor the rollout wants is cancelled. */
  private void requestDrains(
      CacheGroup group, RolloutStep step, ScaleDown scaleDown, GroupProbe.Result probed) {
    var start = new ArrayList<>(scaleDown.drain());
    var cancel = new ArrayList<>(scaleDown.keep());
    if (GroupWorkloads.isMixed(group)) {
      probed.members().stream()
          .filter(
              status ->
                  ScaleDown.isDraining(status.state())
                      && status.id().equals(MemberPod.memberId(group, status.member().node())))
          .filter(status -> nodes.find(status.member().node()).isPresent())
          .forEach(status -> cancel.add(status.id()));
    }
    GroupMember member = step.member();
    if (member != null) {
      cancel.remove(member.id());
      if (step.action() == RolloutStep.Action.DRAIN && member.isIn(MemberStatus.State.PRESENT)) {
        start.add(member.id());
      }
    }
    drains.request(group, probed.registry(), start, cancel);
  }

  private Optional<ConditionSpec> explainMissingPods(
      CacheGroup group,
      GroupWorkloads.Applied applied,
      List<Pod> pods,
      Context<CacheGroup> context) {
    Optional<ConditionSpec> refusal =
        applied.workloads().stream()
            .flatMap(
                workload ->
                    operator.refusals().of(context.getClient(), workload.object(), pods).stream())
            .findFirst();
    return refusal.isEmpty() && applied.wanted() == 0 && GroupWorkloads.isMixed(group)
        ? Optional.of(GroupNodes.explainNoMembers(applied.workloads(), nodes.all()))
        : refusal;
  }
}

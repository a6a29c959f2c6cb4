package io.larder.operator.cachegroup;

import io.fabric8.kubernetes.api.model.ContainerState;
import io.fabric8.kubernetes.api.model.ContainerStateRunning;
import io.fabric8.kubernetes.api.model.ContainerStatus;
import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodCondition;
import io.fabric8.kubernetes.client.readiness.Readiness;
import io.larder.crds.CacheGroup;
import io.larder.crds.PodTrouble;
import io.larder.group.membership.MemberStatus;
import io.larder.operator.common.Nodes;
import io.larder.operator.revision.WorkloadPod;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * One member at one moment, as its pod, its node and Redis describe it.
 *
 * @param node null if the pod has none yet
 * @param status null if Redis does not list the member, or cannot be read
 */
record GroupMember(
    CacheGroup group,
    WorkloadPod pod,
    @Nullable Node node,
    @Nullable MemberStatus status,
    Instant now) {
  /** A member is up once it has been ready this long, so that clients have found it again. */
  static final Duration MIN_READY = Duration.ofSeconds(5);

  /** A pod that says nothing of a problem counts as broken once it has been unready this long. */
  private static final Duration MAX_UNREADY = Duration.ofMinutes(2);

  /** How long a pod may wait for room before the group does without it. */
  private static final Duration MIXED_SCHEDULING_TIMEOUT = Duration.ofSeconds(30);

  /** This is longer, because an autoscaler may be starting a node for the pod. */
  static final Duration DEDICATED_SCHEDULING_TIMEOUT = Duration.ofMinutes(5);

  /** Returns the node that a pod runs on, or that a DaemonSet has made it for. */
  static Optional<String> nodeNameOf(Pod pod) {
    return Optional.ofNullable(pod.getSpec().getNodeName())
        .or(
            () ->
                Stream.ofNullable(pod.getSpec().getAffinity())
                    .flatMap(affinity -> Stream.ofNullable(affinity.getNodeAffinity()))
                    .flatMap(
                        affinity ->
                            Stream.ofNullable(
                                affinity.getRequiredDuringSchedulingIgnoredDuringExecution()))
                    .flatMap(selector -> selector.getNodeSelectorTerms().stream())
                    .flatMap(term -> term.getMatchFields().stream())
                    .flatMap(field -> field.getValues().stream())
                    .findFirst());
  }

  static String idOf(CacheGroup group, Pod pod) {
    String name = pod.getMetadata().getName();
    return MemberPod.memberId(
        group, GroupWorkloads.isMixed(group) ? nodeNameOf(pod).orElse(name) : name);
  }

  String id() {
    return idOf(group, pod.pod());
  }

  String name() {
    return pod.name();
  }

  /** Identifies the running process, which a restart and a replacement both change. */
  String instance() {
    return pod.container()
        .map(ContainerStatus::getContainerID)
        .orElse(pod.pod().getMetadata().getUid());
  }

  boolean isIn(MemberStatus.State state) {
    return status != null && status.state() == state;
  }

  boolean isOutdated() {
    return pod.change() != WorkloadPod.Change.NONE;
  }

  boolean isReady() {
    return !pod.isTerminating() && Readiness.isPodReady(pod.pod());
  }

  /** Whether the pod is ready, and has been for {@link #MIN_READY}. */
  boolean isSettled() {
    Optional<String> started =
        pod.container()
            .map(ContainerStatus::getState)
            .map(ContainerState::getRunning)
            .map(ContainerStateRunning::getStartedAt);
    return isReady()
        && hasLasted(condition("Ready").map(PodCondition::getLastTransitionTime), MIN_READY)
        && hasLasted(started, MIN_READY);
  }

  /**
   * Whether the member serves nobody, so that updating it need not wait. A pod that is unready only
   * for a moment must not lose its cache for that.
   */
  boolean isBroken() {
    return !pod.isTerminating()
        && !isReady()
        && (pod.change() == WorkloadPod.Change.RESTART
            || pod.hasNeverRun()
            || trouble().isPresent()
            || hasLasted(condition("Ready").map(PodCondition::getLastTransitionTime), MAX_UNREADY));
  }

  Optional<String> trouble() {
    return PodTrouble.among(List.of(pod.pod()));
  }

  boolean isNodeDown() {
    return node != null && !Nodes.isReady(node);
  }

  /** Says why the group does without this member, whose trouble lies with its node. */
  Optional<String> whyLeftOut() {
    if (isNodeDown()) {
      return aboutNode("is not ready");
    } else if (isReady()) {
      return Optional.empty();
    } else if ("Failed".equals(pod.pod().getStatus().getPhase())
        && pod.pod().getStatus().getMessage() != null) {
      return aboutNode("does not run it: " + pod.pod().getStatus().getMessage().strip());
    }
    return condition("PodScheduled")
        .filter(scheduled -> "Unschedulable".equals(scheduled.getReason()))
        .filter(
            scheduled ->
                hasLasted(
                    Optional.ofNullable(scheduled.getLastTransitionTime()),
                    isMixed() ? MIXED_SCHEDULING_TIMEOUT : DEDICATED_SCHEDULING_TIMEOUT))
        .map(scheduled -> "it cannot be scheduled: " + scheduled.getMessage())
        .or(() -> taint().filter(_ -> isMixed()));
  }

  /**
   * Says why the member cannot be updated for now. A pod that must return to its node or its disk
   * is not replaced while a taint would keep the new pod away.
   */
  Optional<String> whyNotUpdated() {
    if (isNodeDown()) {
      return aboutNode("is not ready");
    }
    return taint()
        .filter(
            _ ->
                pod.change() == WorkloadPod.Change.REPLACE
                    && !pod.hasNeverRun()
                    && (isMixed() || keepsCache()));
  }

  /** Whether the cache is on storage that the next pod will use too. */
  boolean keepsCache() {
    String disk = pod.actual().hostPaths().get(MemberPod.CACHE_VOLUME);
    return group.getSpec().cache().volumeClaimTemplate() != null
        || (disk != null && pod.wanted().hostPaths().containsValue(disk));
  }

  private Optional<String> taint() {
    return Optional.ofNullable(node)
        .flatMap(own -> GroupNodes.untoleratedTaint(own, pod.workload()))
        .flatMap(taint -> aboutNode("has the taint " + taint));
  }

  private Optional<String> aboutNode(String text) {
    return Optional.of(
        "its node " + nodeNameOf(pod.pod()).map(name -> name + " ").orElse("") + text);
  }

  private boolean isMixed() {
    return GroupWorkloads.isMixed(group);
  }

  private Optional<PodCondition> condition(String type) {
    return pod.pod().getStatus().getConditions().stream()
        .filter(condition -> type.equals(condition.getType()))
        .findFirst();
  }

  private boolean hasLasted(Optional<String> since, Duration time) {
    return since.map(start -> !now.isBefore(Instant.parse(start).plus(time))).orElse(true);
  }
}

package io.larder.operator.cachegroup;

import io.larder.crds.CacheGroup;
import io.larder.operator.common.ConditionSpec;
import java.time.Instant;
import java.util.Collections;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/**
 * How far Kubernetes has come in running the pods that a group asks for.
 *
 * @param wanted the number of members that the group should have
 * @param isRolledOut whether no pod is being updated or removed
 * @param drainingSince null unless a scale-down is waiting for members to drain
 * @param isUpdatingMember whether the rollout has taken a member out of service
 * @param leftOut the reasons why the group does without some pods, by their names
 * @param missingPods the Ready condition that says why there are too few pods, if that is known
 * @param upToDate the condition of that name, if the pods have been compared with the spec
 */
public record Rollout(
    int wanted,
    boolean isRolledOut,
    @Nullable Instant drainingSince,
    boolean isUpdatingMember,
    Map<String, String> leftOut,
    @Nullable ConditionSpec missingPods,
    @Nullable ConditionSpec upToDate) {
  private static final int MAX_NAMED_PODS = 3;

  public Rollout(int wanted, boolean isRolledOut, @Nullable Instant drainingSince) {
    this(wanted, isRolledOut, drainingSince, false, Collections.emptyMap(), null, null);
  }

  /** Names the first few pods, each with its reason. */
  static String describe(Map<String, String> reasonsByPod) {
    int unnamed = reasonsByPod.size() - MAX_NAMED_PODS;
    return reasonsByPod.entrySet().stream()
            .limit(MAX_NAMED_PODS)
            .map(pod -> pod.getKey() + " (" + pod.getValue() + ")")
            .collect(Collectors.joining(", "))
        + (unnamed > 0 ? " and " + unnamed + " more" : "");
  }

  /**
   * Returns what the spec and the previous status say, for when the workloads cannot be reconciled.
   */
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

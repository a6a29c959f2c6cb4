package io.larder.operator.cachegroup;

import io.larder.crds.CacheGroup;
import java.time.Instant;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * How far Kubernetes has come in running the pods that a group asks for.
 *
 * @param wanted the number of members that the group should have
 * @param isRolledOut whether every pod has been made from the current template
 * @param drainingSince null unless a scale-down is waiting for members to drain
 */
public record Rollout(int wanted, boolean isRolledOut, @Nullable Instant drainingSince) {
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

package io.larder.operator.cachegroup;

import static java.util.Objects.requireNonNullElse;

import io.larder.crds.CacheGroup;
import io.larder.group.membership.MemberStatus;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/**
 * The next step that takes a Dedicated group to the size in its spec. The pod of a surplus member
 * keeps running until the member has handed its blocks over, or the drain has timed out.
 *
 * @param replicas how many pods to run now
 * @param drain the members that must start draining; one that is down is removed instead
 * @param keep the members that are draining but are wanted again
 * @param since when the wait for the drain began; null if nothing is being waited for
 */
record ScaleDown(int replicas, List<String> drain, List<String> keep, @Nullable Instant since) {
  private static final int DEFAULT_TIMEOUT_SECONDS = 3600;
  private static final int MAX_REPLICAS = 1000;

  static ScaleDown of(CacheGroup group, int running, List<MemberStatus> members, Instant now) {
    int wanted = group.getSpec().replicas();
    Map<String, MemberStatus.State> states =
        members.stream().collect(Collectors.toMap(MemberStatus::id, MemberStatus::state));
    var drain = new ArrayList<String>();
    var keep = new ArrayList<String>();
    boolean isWaiting = false;
    // Scaling to 0 drains nothing, because no member is left to take the blocks. All members keep
    // their shares for when they return.
    for (int ordinal = 0; wanted > 0 && ordinal < MAX_REPLICAS; ordinal++) {
      String id = MemberPod.memberId(group, CacheGroupModel.workloadName(group) + "-" + ordinal);
      MemberStatus.State state = states.get(id);
      boolean isDraining =
          state == MemberStatus.State.DRAINING || state == MemberStatus.State.DRAINED;
      if (ordinal < wanted && isDraining) {
        keep.add(id);
      } else if (ordinal >= wanted && state != null && !isDraining) {
        drain.add(id);
      }
      isWaiting |=
          ordinal >= wanted
              && ordinal < running
              && (state == MemberStatus.State.PRESENT || state == MemberStatus.State.DRAINING);
    }
    Instant since =
        Optional.ofNullable(group.getStatus())
            .map(CacheGroup.Status::drainingSince)
            .map(Instant::parse)
            .orElse(now.truncatedTo(ChronoUnit.SECONDS));
    boolean isBeforeTimeout =
        now.isBefore(
            since.plusSeconds(
                requireNonNullElse(
                    group.getSpec().drainTimeoutSeconds(), DEFAULT_TIMEOUT_SECONDS)));
    return isWaiting && isBeforeTimeout
        ? new ScaleDown(running, drain, keep, since)
        : new ScaleDown(wanted, drain, keep, null);
  }
}

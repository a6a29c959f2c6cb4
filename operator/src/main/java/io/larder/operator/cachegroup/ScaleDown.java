package io.larder.operator.cachegroup;

import static java.util.Objects.requireNonNullElse;

import io.larder.crds.CacheGroup;
import io.larder.group.membership.MemberStatus;
import java.time.Duration;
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

  /** The step of a Mixed group, which is never scaled. */
  static final ScaleDown NONE = new ScaleDown(0, List.of(), List.of(), null);

  static Duration timeoutOf(CacheGroup group) {
    return Duration.ofSeconds(
        requireNonNullElse(group.getSpec().drainTimeoutSeconds(), DEFAULT_TIMEOUT_SECONDS));
  }

  static boolean isDraining(MemberStatus.@Nullable State state) {
    return state == MemberStatus.State.DRAINING || state == MemberStatus.State.DRAINED;
  }

  /** Decides the step. While Redis cannot be read, {@code members} is null and all pods stay. */
  static ScaleDown of(
      CacheGroup group,
      int wanted,
      int running,
      @Nullable List<MemberStatus> members,
      Instant now) {
    Map<String, MemberStatus.State> states =
        requireNonNullElse(members, List.<MemberStatus>of()).stream()
            .collect(Collectors.toMap(MemberStatus::id, MemberStatus::state));
    var drain = new ArrayList<String>();
    var keep = new ArrayList<String>();
    boolean isWaiting = false;
    // Scaling to 0 drains nothing, because no member is left to take the blocks. All members keep
    // their shares for when they return.
    for (int ordinal = 0; wanted > 0 && ordinal <= MAX_REPLICAS; ordinal++) {
      String id = MemberPod.memberId(group, CacheGroupModel.podName(group, ordinal));
      MemberStatus.State state = states.get(id);
      boolean isDraining = isDraining(state);
      if (ordinal < wanted && isDraining) {
        keep.add(id);
      } else if (ordinal >= wanted && state != null && !isDraining) {
        drain.add(id);
      }
      isWaiting |=
          ordinal >= wanted
              && ordinal < running
              && (members == null
                  || state == MemberStatus.State.PRESENT
                  || state == MemberStatus.State.DRAINING);
    }
    Instant since =
        Optional.ofNullable(group.getStatus())
            .map(CacheGroup.Status::drainingSince)
            .map(Instant::parse)
            .orElse(now.truncatedTo(ChronoUnit.SECONDS));
    return isWaiting && now.isBefore(since.plus(timeoutOf(group)))
        ? new ScaleDown(running, drain, keep, since)
        : new ScaleDown(wanted, drain, keep, null);
  }
}

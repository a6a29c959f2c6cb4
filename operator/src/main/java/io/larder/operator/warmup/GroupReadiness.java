package io.larder.operator.warmup;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.fabric8.kubernetes.api.model.Condition;
import io.larder.base.concurrent.Environment;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.operator.common.ConditionSpec;
import java.time.Duration;
import java.time.Instant;
import java.util.Optional;

/**
 * Decides whether a run may start on a group. A run prefers the whole group: a member that is down
 * for a short time is likely to come back with its blocks, and those that others fetched in its
 * place would have to be handed over. But one full or dead node must not stop all warm-ups.
 */
final class GroupReadiness {
  /** A run waits this long for a group that has only some of its members. */
  private static final Duration START_ANYWAY_AFTER = Duration.ofMinutes(10);

  /**
   * A group that grows from no nodes has been unready for long when its first member arrives. A
   * warm-up therefore also waits until no member has joined or left for this long.
   */
  private static final Duration SETTLE_TIME = Duration.ofMinutes(2);

  private record Seen(String membership, Instant since) {}

  private final Cache<String, Seen> seenByUid;

  GroupReadiness(Environment env) {
    seenByUid =
        Caffeine.newBuilder().ticker(env::nanoTime).expireAfterAccess(Duration.ofHours(1)).build();
  }

  static boolean mayRepair(CacheGroup group, Instant now) {
    return ConditionSpec.unlessReady(group).isEmpty() || isPartlyReadyForLong(group, now);
  }

  private static boolean isPartlyReady(CacheGroup group) {
    return group.getStatus() != null
        && group.getStatus().readyMembers() > 0
        && !group.getStatus().is(ConditionSpec.READY);
  }

  private static boolean isPartlyReadyForLong(CacheGroup group, Instant now) {
    return isPartlyReady(group)
        && group
            .getStatus()
            .condition(ConditionSpec.READY)
            .map(Condition::getLastTransitionTime)
            .map(Instant::parse)
            .filter(since -> now.isAfter(since.plus(START_ANYWAY_AFTER)))
            .isPresent();
  }

  /** Says what a warm-up waits for, down to the FileSystem, or returns empty if it may start. */
  Optional<ConditionSpec> obstacleToWarmup(
      CacheGroup group, Optional<FileSystem> fileSystem, Instant now) {
    Optional<ConditionSpec> unready = ConditionSpec.unlessReady(group);
    if (unready.isEmpty() || (hasSettled(group, now) && isPartlyReadyForLong(group, now))) {
      return Optional.empty();
    }
    var message = new StringBuilder(unready.get().message());
    fileSystem
        .flatMap(ConditionSpec::unlessReady)
        .filter(cause -> message.indexOf(cause.message()) < 0)
        .ifPresent(cause -> message.append("; ").append(cause.message()));
    if (isPartlyReady(group)) {
      message.append(
          "; after " + START_ANYWAY_AFTER.toMinutes() + " minutes, the ready members are warmed");
    }
    return Optional.of(ConditionSpec.waiting(unready.get().reason(), message.toString()));
  }

  /** A group that is seen for the first time counts as settled. */
  private boolean hasSettled(CacheGroup group, Instant now) {
    String membership =
        group.getStatus() == null ? "" : requireNonNullElse(group.getStatus().membership(), "");
    Seen seen =
        seenByUid
            .asMap()
            .merge(
                group.getMetadata().getUid(),
                new Seen(membership, Instant.EPOCH),
                (old, _) -> old.membership().equals(membership) ? old : new Seen(membership, now));
    return !now.isBefore(requireNonNull(seen).since().plus(SETTLE_TIME));
  }
}

package io.larder.operator.cachegroup;

import static java.util.Objects.requireNonNull;

import io.larder.crds.Api;
import io.larder.crds.CacheGroup;
import io.larder.group.membership.MemberStatus.State;
import io.larder.operator.cachegroup.RolloutStep.Action;
import io.larder.operator.cachegroup.RolloutStep.Phase;
import io.larder.operator.revision.WorkloadPod;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Optional;
import java.util.TreeMap;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Decides the next step of a group's rollout, with no client and no clock.
 *
 * <p>One member is updated at a time, and only while all others are up or left out. The member that
 * was updated last must come back, even if it would otherwise be left out for lack of room, since
 * the update may be why it no longer fits. A member that is broken anyway is updated at once, so
 * that a corrected spec repairs it.
 *
 * @param members those that the spec asks for
 * @param extra the pod of {@link RolloutState#hasExtraMember}, if it exists
 * @param isPodMissing whether the spec asks for more members than there are pods
 * @param isRedisKnown false while Redis cannot be read, when members are judged by their pods alone
 */
record RolloutPlanner(
    CacheGroup group,
    List<GroupMember> members,
    @Nullable GroupMember extra,
    boolean isPodMissing,
    boolean isRedisKnown,
    RolloutState state,
    Instant now) {
  static final String PAUSE_ANNOTATION = Api.GROUP + "/pause-rollout";

  /** A container that is still the same this long after a new image needed no restart for it. */
  private static final Duration RESTART_TIMEOUT = Duration.ofMinutes(2);

  /** A member that is not back after this long, and does not say why, is reported as a failure. */
  private static final Duration RETURN_TIMEOUT = Duration.ofMinutes(5);

  /** Blocks are not divided evenly, so only this part of the others' free space counts as room. */
  private static final double USABLE_ROOM = 0.9;

  /** Returns the members that are updated at once, whatever the step. */
  List<GroupMember> repairs() {
    return Stream.concat(members.stream(), Stream.ofNullable(extra))
        .filter(member -> !isPaused() && canUpdate(member) && member.isBroken())
        .toList();
  }

  /** Plans the step. One that is {@link Phase#QUEUED} can be planned again with the turn. */
  RolloutStep next(boolean hasTurn) {
    return Optional.ofNullable(state.member())
        .flatMap(this::follow)
        .orElseGet(() -> choose(state.with(null), hasTurn));
  }

  /** Returns the next step for the member that is being updated, or empty if it needs none. */
  private Optional<RolloutStep> follow(RolloutState.Update update) {
    GroupMember member =
        members.stream().filter(one -> one.id().equals(update.id())).findFirst().orElse(null);
    if (member == null) {
      return Optional.of(
              new RolloutStep(
                  isOverdue(update) ? Phase.STOPPED : Phase.UPDATING,
                  "waiting for a new pod of the member " + update.id(),
                  state))
          .filter(_ -> isPodMissing);
    } else if (member.isNodeDown()) {
      return Optional.empty();
    } else if (member.pod().isTerminating()) {
      // If its drain were cancelled, the others would send their copies back and delete them. The
      // time for its return counts from its end.
      RolloutState next =
          state.with(
              update.stopping(
                  Instant.parse(member.pod().pod().getMetadata().getDeletionTimestamp()), false));
      return Optional.of(
          new RolloutStep(
              Phase.UPDATING,
              "waiting for " + member.name() + " to stop",
              next,
              Action.KEEP_DRAINING,
              member));
    }
    boolean isSameProcess = member.instance().equals(update.instance());
    if (isSameProcess && canUpdate(member) && !member.isBroken()) {
      return isPaused() ? Optional.empty() : Optional.of(advance(member, update));
    }
    boolean isAboutToRestart =
        isSameProcess && update.isRestart() && !update.isOlderThan(RESTART_TIMEOUT, now);
    return isUp(member) && !isAboutToRestart
        ? Optional.empty()
        : Optional.of(waitFor(member, state, isOverdue(update)));
  }

  private boolean isOverdue(RolloutState.Update update) {
    return update.isOlderThan(RETURN_TIMEOUT, now);
  }

  private RolloutStep choose(RolloutState idle, boolean hasTurn) {
    List<GroupMember> outdated = members.stream().filter(RolloutPlanner::canUpdate).toList();
    if (outdated.isEmpty()) {
      return finish(idle);
    }
    String count = outdated.size() + " of " + members.size() + " members are not updated yet";
    if (isPaused()) {
      return new RolloutStep(
          Phase.PAUSED,
          count + "; remove the annotation " + PAUSE_ANNOTATION + " to continue",
          idle);
    }
    Optional<GroupMember> down =
        members.stream()
            .filter(member -> member.whyLeftOut().isEmpty() && !isUp(member))
            .findFirst();
    if (down.isPresent()) {
      return waitFor(down.get(), idle, false);
    }
    GroupMember member = outdated.stream().filter(GroupMember::isReady).findFirst().orElse(null);
    if (member == null) {
      return new RolloutStep(Phase.UPDATING, count, idle);
    }
    boolean needsTurn = !member.pod().isChangedByOwner();
    return needsTurn && !hasTurn
        ? new RolloutStep(
            Phase.QUEUED,
            count + "; the chart has changed, and another group is being updated first",
            idle)
        : advance(
            member,
            new RolloutState.Update(
                member.id(), member.instance(), now.getEpochSecond(), false, needsTurn));
  }

  /** The extra member stays until there is a member to take its blocks. */
  private RolloutStep finish(RolloutState idle) {
    boolean keepsExtra =
        idle.hasExtraMember()
            && group.getSpec().replicas() > 0
            && members.stream().noneMatch(this::isUp);
    RolloutState done = keepsExtra ? idle : RolloutState.IDLE;
    var skipped = new TreeMap<String, String>();
    members.stream()
        .filter(GroupMember::isOutdated)
        .forEach(
            member -> member.whyNotUpdated().ifPresent(why -> skipped.put(member.name(), why)));
    return skipped.isEmpty()
        ? new RolloutStep(Phase.UP_TO_DATE, "every member has the current image and settings", done)
        : new RolloutStep(Phase.LEFT_OUT, "not updated: " + Rollout.describe(skipped), done);
  }

  private RolloutStep advance(GroupMember member, RolloutState.Update update) {
    if (member.pod().change() == WorkloadPod.Change.RESTART) {
      return new RolloutStep(
          Phase.UPDATING,
          "restarting " + member.name() + " with the image " + member.pod().wanted().image(),
          state.with(update.stopping(now, true)),
          Action.UPDATE,
          member);
    } else if (member.keepsCache() || (member.isIn(State.PRESENT) && usedBytes(member) == 0)) {
      return replace(member, state.with(update), null);
    } else if (ScaleDown.timeoutOf(group).isZero()) {
      return replace(member, state.with(update), "drainTimeoutSeconds is 0");
    }
    return handOver(member, update);
  }

  /** Has a member, whose cache will end with its pod, send its blocks to the others. */
  private RolloutStep handOver(GroupMember member, RolloutState.Update update) {
    boolean hasTimedOut = update.isOlderThan(ScaleDown.timeoutOf(group), now);
    RolloutState next = state.with(update);
    if (!next.hasAskedForExtraMember() && needsExtraMember(member) && !hasTimedOut) {
      next = next.withExtraMember(now);
    } else if (next.hasExtraMember() && hasExtraMemberNoRoom(hasTimedOut)) {
      // It must go first, or it could take the room or the quota that the member's new pod needs.
      return new RolloutStep(
          Phase.UPDATING,
          "continuing without an extra member, for which there is no room",
          next.withExtraMemberGivenUp(),
          Action.KEEP_DRAINING,
          member);
    }
    if (next.hasExtraMember() && extra == null) {
      return new RolloutStep(
          Phase.UPDATING, "starting an extra member to take the blocks of " + member.name(), next);
    } else if (extra != null && !isUp(extra) && (extra.trouble().isPresent() || !hasTimedOut)) {
      // The extra member has the new settings, so it is also the first to show that they fail.
      return waitFor(extra, next, false);
    }
    List<GroupMember> recipients = othersThan(member).toList();
    // A member that has nobody to send its blocks to would report at once that it is drained.
    boolean canDrain =
        member.status() != null
            && !member.isIn(State.AWAY)
            && recipients.stream().anyMatch(other -> other.isIn(State.PRESENT));
    if (canDrain && member.isIn(State.DRAINED)) {
      return replace(member, next, null);
    } else if (hasTimedOut) {
      return replace(member, next, "drainTimeoutSeconds have passed");
    } else if (recipients.isEmpty()
        && (next.hasAskedForExtraMember() || GroupWorkloads.isMixed(group))) {
      return replace(member, next, "no other member can take them");
    }
    return canDrain
        ? new RolloutStep(
            Phase.UPDATING,
            member.name() + " is handing its blocks over",
            next,
            Action.DRAIN,
            member)
        : new RolloutStep(
            Phase.UPDATING,
            member.name() + " can hand its blocks over once Redis lists it and another member",
            next,
            Action.KEEP_DRAINING,
            member);
  }

  private boolean hasExtraMemberNoRoom(boolean hasTimedOut) {
    Instant deadline =
        Instant.ofEpochSecond(state.extraSinceEpochSeconds())
            .plus(GroupMember.DEDICATED_SCHEDULING_TIMEOUT);
    return extra == null ? hasTimedOut || !now.isBefore(deadline) : extra.whyLeftOut().isPresent();
  }

  private boolean needsExtraMember(GroupMember member) {
    long roomBytes =
        othersThan(member)
            .filter(other -> other.isIn(State.PRESENT))
            .mapToLong(
                other -> requireNonNull(other.status()).report().capacityBytes() - usedBytes(other))
            .sum();
    return !GroupWorkloads.isMixed(group)
        && member.isIn(State.PRESENT)
        && (double) usedBytes(member) > USABLE_ROOM * (double) roomBytes;
  }

  private Stream<GroupMember> othersThan(GroupMember member) {
    return Stream.concat(members.stream(), Stream.ofNullable(extra))
        .filter(other -> !other.id().equals(member.id()) && other.whyLeftOut().isEmpty());
  }

  private static long usedBytes(GroupMember member) {
    return requireNonNull(member.status()).report().usedBytes();
  }

  private static RolloutStep replace(
      GroupMember member, RolloutState next, @Nullable String whyLost) {
    return whyLost == null
        ? new RolloutStep(Phase.UPDATING, "replacing " + member.name(), next, Action.UPDATE, member)
        : new RolloutStep(
            Phase.UPDATING,
            "replacing " + member.name() + ", whose blocks are lost because " + whyLost,
            next,
            Action.UPDATE_AND_LOSE_BLOCKS,
            member);
  }

  private static RolloutStep waitFor(GroupMember member, RolloutState next, boolean isOverdue) {
    Optional<String> trouble = member.isReady() ? Optional.empty() : member.trouble();
    return new RolloutStep(
        trouble.isPresent() || isOverdue ? Phase.STOPPED : Phase.UPDATING,
        "no other member is updated until "
            + member.name()
            + " is up"
            + trouble.map(problem -> "; " + problem).orElse(""),
        next);
  }

  /** An outdated member need not be in Redis, since the update may be what brings it there. */
  private boolean isUp(GroupMember member) {
    return member.isSettled()
        && (!isRedisKnown || member.isOutdated() || member.isIn(State.PRESENT));
  }

  private static boolean canUpdate(GroupMember member) {
    return member.isOutdated() && !member.pod().isTerminating() && member.whyNotUpdated().isEmpty();
  }

  private boolean isPaused() {
    return !"false"
        .equalsIgnoreCase(
            group.getMetadata().getAnnotations().getOrDefault(PAUSE_ANNOTATION, "false"));
  }
}

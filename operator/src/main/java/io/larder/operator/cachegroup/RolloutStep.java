package io.larder.operator.cachegroup;

import io.larder.operator.common.ConditionSpec;
import org.jspecify.annotations.Nullable;

/**
 * What a {@link RolloutPlanner} wants to happen now.
 *
 * @param state must be stored before anything else is done
 * @param action applies to {@code member}
 */
record RolloutStep(
    Phase phase, String message, RolloutState state, Action action, @Nullable GroupMember member) {
  static final String CONDITION = "UpToDate";

  /** Each phase is a reason of the condition. */
  enum Phase {
    UP_TO_DATE("UpToDate"),
    UPDATING("Updating"),
    QUEUED("Queued"),
    PAUSED("Paused"),
    STOPPED("MemberDown"),
    LEFT_OUT("MembersLeftOut");

    private final String reason;

    Phase(String reason) {
      this.reason = reason;
    }
  }

  enum Action {
    NONE,
    /** The member hands its blocks to the others. */
    DRAIN,
    /** The member's drain, if it has begun, must not be cancelled. */
    KEEP_DRAINING,
    /** The member's pod is restarted or replaced, whichever it needs. */
    UPDATE,
    /** The member's pod is replaced although it has blocks that no other member has taken. */
    UPDATE_AND_LOSE_BLOCKS
  }

  RolloutStep(Phase phase, String message, RolloutState state) {
    this(phase, message, state, Action.NONE, null);
  }

  ConditionSpec condition() {
    return new ConditionSpec(
        CONDITION, phase == Phase.UP_TO_DATE, phase.reason, message, phase == Phase.STOPPED);
  }
}

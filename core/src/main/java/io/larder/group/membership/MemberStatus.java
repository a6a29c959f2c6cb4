package io.larder.group.membership;

import java.util.Map;
import java.util.stream.Collectors;

/**
 * Everything that is known about a member, for the status commands and the operator. This record is
 * printed by {@code --json}, so the names of its components and states must not change.
 *
 * @param setAside how many clients have ejected the member, by reason
 */
public record MemberStatus(
    Member member, State state, MemberReport report, Map<String, Integer> setAside) {
  /** A member's state as users see it. */
  public enum State {
    /** The member is active. */
    PRESENT,

    /** The member is down, and keeps its share until its grace period ends. */
    AWAY,

    /** The member has given up its share, and is moving its blocks to the others. */
    DRAINING,

    /** The member has moved all its blocks, and can be stopped. */
    DRAINED
  }

  /**
   * Derives the state to show. A member without a recent heartbeat is shown as down even if no
   * other member has marked it yet.
   */
  public static State stateOf(MemberState state, MemberReport report, boolean hasRecentHeartbeat) {
    if (state.isDown() || !hasRecentHeartbeat) {
      return State.AWAY;
    } else if (state.isDraining()) {
      return report.drained() ? State.DRAINED : State.DRAINING;
    }
    return State.PRESENT;
  }

  public String id() {
    return member.id();
  }

  /**
   * Describes the ejections, as in "slow for 3 clients". Empty if no client has ejected the member.
   */
  public String describeEjections() {
    return setAside.entrySet().stream()
        .map(
            entry ->
                entry.getKey()
                    + " for "
                    + entry.getValue()
                    + (entry.getValue() == 1 ? " client" : " clients"))
        .collect(Collectors.joining(", "));
  }
}

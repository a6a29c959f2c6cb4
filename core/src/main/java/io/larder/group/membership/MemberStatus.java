package io.larder.group.membership;

import java.util.Map;
import java.util.stream.Collectors;

/**
 * All that is known of a member, for people and the operator.
 *
 * @param setAside for each reason, how many clients do not use the member
 */
public record MemberStatus(
    Member member, State state, MemberReport report, Map<String, Integer> setAside) {
  /** Where a member stands. */
  public enum State {
    PRESENT,
    AWAY,
    DRAINING,
    DRAINED
  }

  /** {@code isHeard} says whether its last heartbeat is recent. */
  public static State stateOf(MemberState seat, MemberReport report, boolean isHeard) {
    if (seat.isAway() || !isHeard) {
      return State.AWAY;
    } else if (seat.isDraining()) {
      return report.drained() ? State.DRAINED : State.DRAINING;
    }
    return State.PRESENT;
  }

  public String id() {
    return member.id();
  }

  /** As in "slow for 3 clients"; empty if all use it. */
  public String describeSetAside() {
    return setAside.entrySet().stream()
        .map(
            why ->
                why.getKey()
                    + " for "
                    + why.getValue()
                    + (why.getValue() == 1 ? " client" : " clients"))
        .collect(Collectors.joining(", "));
  }
}

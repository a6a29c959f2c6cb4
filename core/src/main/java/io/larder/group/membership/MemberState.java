package io.larder.group.membership;

/**
 * A member's place in the group.
 *
 * @param isAway whether it is silent or stopped, but still has its share
 * @param isDraining whether it has given up its share, and only hands its blocks over
 */
public record MemberState(Member member, long joinedMillis, boolean isAway, boolean isDraining) {
  public String id() {
    return member.id();
  }

  /** Whether it takes new blocks now. */
  public boolean isActing() {
    return !isAway && !isDraining;
  }
}

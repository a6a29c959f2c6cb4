package io.larder.group.membership;

/**
 * A member, with the state that the registry keeps for it.
 *
 * @param joinedMillis when the member first joined, by the registry's clock
 * @param isDown whether the member has stopped or its heartbeats have; it keeps its share of the
 *     blocks for its grace period
 * @param isDraining whether the member has given up its share, and is moving its blocks to the
 *     others
 */
public record MemberState(Member member, long joinedMillis, boolean isDown, boolean isDraining) {
  public String id() {
    return member.id();
  }

  /** Whether the member currently owns blocks and accepts new ones. */
  public boolean isActive() {
    return !isDown && !isDraining;
  }
}

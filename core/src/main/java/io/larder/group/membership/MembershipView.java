package io.larder.group.membership;

import io.larder.base.Sensitive;
import java.util.Map;

/**
 * A group as its registry had it at one moment.
 *
 * @param seats by their ids
 * @param isMoving whether any member has blocks to hand over
 * @param lastChange from where to ask for the changes since
 */
public record MembershipView(
    Map<String, MemberState> seats, Sensitive secret, boolean isMoving, String lastChange) {
  public static final MembershipView EMPTY =
      new MembershipView(Map.of(), Sensitive.NONE, false, "");
}

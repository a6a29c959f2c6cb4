package io.larder.group.membership;

import io.larder.base.Sensitive;
import java.util.Map;

/**
 * A group's members as the registry had them at one moment.
 *
 * @param members the state of each member, by its id
 * @param secret the secret that clients and members prove to each other in the handshake
 * @param isRebalancing whether any member has blocks to move to other members
 * @param lastChange the position in the registry's change log from which the next update continues
 */
public record MembershipView(
    Map<String, MemberState> members, Sensitive secret, boolean isRebalancing, String lastChange) {
  public static final MembershipView EMPTY =
      new MembershipView(Map.of(), Sensitive.NONE, false, "");
}

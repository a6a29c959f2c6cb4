package io.larder.group.client;

import static java.util.Objects.requireNonNull;

import io.larder.group.membership.MemberState;
import io.larder.group.membership.MembershipView;
import io.larder.group.membership.Placement;
import java.util.List;
import java.util.Map;
import java.util.Objects;

/**
 * A group's members at one moment, with the clients for reaching them.
 *
 * @param placement remains the same object from one snapshot to the next, unless a member's state
 *     has changed
 * @param peers a client for each member that is not down, by id; this process itself has none
 * @param changedNanos when this process last saw a member's state change
 */
public record GroupSnapshot(
    MembershipView view, Placement placement, Map<String, PeerClient> peers, long changedNanos) {
  /** Returns the client for a member, which must be neither down nor this process. */
  public PeerClient peerFor(MemberState member) {
    return requireNonNull(peers.get(member.id()));
  }

  /**
   * Returns the clients for these members, in order, leaving out this process and any member that
   * is down.
   */
  public List<PeerClient> peersAmong(List<MemberState> members) {
    return members.stream().map(member -> peers.get(member.id())).filter(Objects::nonNull).toList();
  }
}

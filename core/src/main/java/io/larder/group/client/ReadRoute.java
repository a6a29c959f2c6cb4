package io.larder.group.client;

import io.larder.cache.BlockId;
import io.larder.group.membership.Member;
import io.larder.group.membership.MemberState;
import io.larder.group.membership.MembershipTracker;
import io.larder.group.membership.Placement;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;

/**
 * Whom one read asks, in order.
 *
 * @param owners the block's other owners, the nearest first, whether they are set aside or not
 * @param steps those of them that are in use, and then perhaps a member that covers for them
 */
public record ReadRoute(List<PeerClient> owners, List<PeerClient> steps) {
  /** Where a process is. Each part is empty if it is not known; the id, if it is no member. */
  public record Place(String id, String node, String zone) {
    public boolean sharesNodeWith(Member member) {
      return !node.isEmpty() && node.equals(member.node());
    }

    private int distanceTo(Member member) {
      if (sharesNodeWith(member)) {
        return 0;
      }
      return !zone.isEmpty() && zone.equals(member.zone()) ? 1 : 2;
    }
  }

  /** An owner asks only those that rank before it, so one of them downloads the block for all. */
  static ReadRoute of(BlockId block, MembershipTracker.Snapshot group, Place self) {
    List<MemberState> seats = group.ring().owners(block);
    boolean isOwner = Placement.includes(seats, self.id());
    List<PeerClient> owners =
        seats.stream()
            .takeWhile(seat -> !seat.id().equals(self.id()))
            .sorted(Comparator.comparingInt(seat -> isOwner ? 0 : self.distanceTo(seat.member())))
            .map(group::peer)
            .toList();
    var steps = new ArrayList<PeerClient>(owners.size() + 1);
    owners.stream().filter(PeerClient::isInUse).forEach(steps::add);
    MemberState cover =
        isOwner
            ? null
            : group
                .ring()
                .best(
                    block,
                    seat ->
                        seat.isActing()
                            && !Placement.includes(seats, seat.id())
                            && (seat.id().equals(self.id()) || group.peer(seat).isInUse()));
    if (cover != null && !cover.id().equals(self.id())) {
      steps.add(group.peer(cover));
    }
    return new ReadRoute(owners, steps);
  }

  boolean skipsAnOwner() {
    return !steps.containsAll(owners);
  }
}

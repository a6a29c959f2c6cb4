package io.larder.group.client;

import io.larder.cache.BlockId;
import io.larder.group.membership.MemberState;
import io.larder.group.membership.Placement;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;

/**
 * The members that one read tries, in order.
 *
 * @param owners the block's owners that this process may ask, nearest first, including ejected ones
 * @param steps the owners that are not ejected, followed by a fallback member if there is one
 */
record ReadRoute(List<PeerClient> owners, List<PeerClient> steps) {
  /**
   * Computes the route for a block. If this process is itself an owner, it asks only the owners
   * that rank before it, so that the first owner downloads the block for all of them.
   */
  static ReadRoute of(BlockId block, GroupSnapshot group, Location self) {
    List<MemberState> allOwners = group.placement().owners(block);
    boolean isOwner = Placement.includes(allOwners, self.memberId());
    List<PeerClient> owners =
        allOwners.stream()
            .takeWhile(state -> !state.id().equals(self.memberId()))
            .sorted(Comparator.comparingInt(state -> isOwner ? 0 : self.distanceTo(state.member())))
            .map(group::peerFor)
            .toList();
    var steps = new ArrayList<PeerClient>(owners.size() + 1);
    owners.stream().filter(PeerClient::isUsable).forEach(steps::add);
    MemberState fallback =
        isOwner
            ? null
            : group
                .placement()
                .best(
                    block,
                    state ->
                        state.isActive()
                            && !Placement.includes(allOwners, state.id())
                            && (state.id().equals(self.memberId())
                                || group.peerFor(state).isUsable()));
    if (fallback != null && !fallback.id().equals(self.memberId())) {
      steps.add(group.peerFor(fallback));
    }
    return new ReadRoute(owners, steps);
  }

  boolean skipsAnOwner() {
    return !steps.containsAll(owners);
  }
}

package io.larder.group.client;

import io.larder.group.membership.Member;

/**
 * Where this process runs, which decides which replica of a block is nearest.
 *
 * @param memberId empty if this process is not a member
 * @param node empty if it is not known
 * @param zone empty if it is not known
 */
record Location(String memberId, String node, String zone) {
  boolean sharesNodeWith(Member member) {
    return !node.isEmpty() && node.equals(member.node());
  }

  /** Returns 0 for a member on the same node, 1 for one in the same zone, and otherwise 2. */
  int distanceTo(Member member) {
    if (sharesNodeWith(member)) {
      return 0;
    }
    return !zone.isEmpty() && zone.equals(member.zone()) ? 1 : 2;
  }
}

package io.larder.group.membership;

import java.util.List;

/** What each member holds of its group, and what its loss would cost. */
public record MemberShares(List<MemberStatus> members) {
  /**
   * The cost of losing one member for good.
   *
   * @param downloadBytes what would have to come from the object store again
   * @param copyBytes what other members would copy to restore the replicas
   * @param shortBytes by how much the others would lack the room for it
   */
  public record Loss(long downloadBytes, long copyBytes, long shortBytes) {}

  private static boolean hasShare(MemberStatus member) {
    return member.state() == MemberStatus.State.PRESENT
        || member.state() == MemberStatus.State.AWAY;
  }

  /** From 0 to 1. */
  public double of(MemberStatus member) {
    return hasShare(member)
        ? member.member().weight()
            / members.stream()
                .filter(MemberShares::hasShare)
                .mapToDouble(other -> other.member().weight())
                .sum()
        : 0;
  }

  /**
   * It takes the replicas to be complete, as they are after a warm-up, unless as many members are
   * away already.
   */
  public Loss lossOf(MemberStatus lost) {
    List<MemberStatus> others =
        members.stream()
            .filter(
                other ->
                    other.state() == MemberStatus.State.PRESENT && !other.id().equals(lost.id()))
            .toList();
    long away =
        members.stream()
            .filter(
                other -> other.state() == MemberStatus.State.AWAY && !other.id().equals(lost.id()))
            .count();
    int replicas = members.stream().mapToInt(other -> other.member().replicas()).max().orElse(1);
    long bytes = lost.state() == MemberStatus.State.DRAINED ? 0 : lost.report().usedBytes();
    long downloadBytes = others.isEmpty() || away >= replicas - 1 ? bytes : 0;
    long copyBytes = others.size() >= replicas ? bytes - downloadBytes : 0;
    long freeBytes =
        others.stream()
            .mapToLong(
                other -> Math.max(0, other.report().capacityBytes() - other.report().usedBytes()))
            .sum();
    return new Loss(downloadBytes, copyBytes, Math.max(0, downloadBytes + copyBytes - freeBytes));
  }
}

package io.larder.group.membership;

import java.util.List;

/** Computes each member's share of a group's blocks, and what losing a member would cost. */
public record MemberShares(List<MemberStatus> members) {
  /**
   * The cost of losing one member permanently. This record is printed by {@code --json}, so its
   * component names must not change.
   *
   * @param downloadBytes the bytes that would have to be downloaded from the object store again
   * @param copyBytes the bytes that other members would copy to restore the replicas
   * @param shortBytes how much more free space the other members would need for both
   */
  public record Loss(long downloadBytes, long copyBytes, long shortBytes) {}

  private static boolean hasShare(MemberStatus member) {
    return member.state() == MemberStatus.State.PRESENT
        || member.state() == MemberStatus.State.AWAY;
  }

  /** Returns the fraction of the blocks that the member owns, from 0 to 1. */
  public double shareOf(MemberStatus member) {
    return hasShare(member)
        ? member.member().weight()
            / members.stream()
                .filter(MemberShares::hasShare)
                .mapToDouble(other -> other.member().weight())
                .sum()
        : 0;
  }

  /**
   * Estimates the cost of losing the member. This assumes that every block has all its replicas, as
   * it does after a warm-up. If enough other members are down to account for the remaining
   * replicas, all of the member's blocks count as downloads.
   */
  public Loss lossOf(MemberStatus lost) {
    List<MemberStatus> others =
        members.stream()
            .filter(
                other ->
                    other.state() == MemberStatus.State.PRESENT && !other.id().equals(lost.id()))
            .toList();
    long downCount =
        members.stream()
            .filter(
                other -> other.state() == MemberStatus.State.AWAY && !other.id().equals(lost.id()))
            .count();
    int replicas = members.stream().mapToInt(other -> other.member().replicas()).max().orElse(1);
    long bytes = lost.state() == MemberStatus.State.DRAINED ? 0 : lost.report().usedBytes();
    long downloadBytes = others.isEmpty() || downCount >= replicas - 1 ? bytes : 0;
    long copyBytes = others.size() >= replicas ? bytes - downloadBytes : 0;
    long freeBytes =
        others.stream()
            .mapToLong(
                other -> Math.max(0, other.report().capacityBytes() - other.report().usedBytes()))
            .sum();
    return new Loss(downloadBytes, copyBytes, Math.max(0, downloadBytes + copyBytes - freeBytes));
  }
}

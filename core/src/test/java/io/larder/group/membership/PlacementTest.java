package io.larder.group.membership;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

class PlacementTest {
  private static final List<BlockId> BLOCKS =
      IntStream.range(0, 20_000).mapToObj(i -> BlockKey.of("block " + i, 1).id()).toList();

  private static MemberState seat(String id, double weight) {
    return seat(id, weight, 1, "", "");
  }

  private static MemberState seat(
      String id, double weight, int replicas, String zone, String node) {
    return new MemberState(
        new Member(id, "host", 1, weight, replicas, zone, node, 0, "", ""), 0, false, false);
  }

  private static List<String> owners(MemberState... seats) {
    var ring = new Placement(List.of(seats));
    return BLOCKS.stream()
        .map(
            block -> ring.owners(block).stream().map(MemberState::id).collect(Collectors.joining()))
        .toList();
  }

  @Test
  void sharesFollowWeights() {
    List<String> owners = owners(seat("a", 1), seat("b", 2), seat("c", 5));

    assertThat(Collections.frequency(owners, "a")).isBetween(2350, 2650);
    assertThat(Collections.frequency(owners, "b")).isBetween(4800, 5200);
  }

  @Test
  void aNewMemberTakesItsShareAndNothingElseMoves() {
    List<String> before = owners(seat("a", 1), seat("b", 1), seat("c", 1));
    List<String> after = owners(seat("d", 1), seat("c", 1), seat("b", 1), seat("a", 1));

    List<String> movedTo =
        IntStream.range(0, BLOCKS.size())
            .filter(i -> !before.get(i).equals(after.get(i)))
            .mapToObj(after::get)
            .toList();
    assertThat(Set.copyOf(movedTo)).containsExactly("d");
    assertThat(movedTo).hasSizeBetween(4800, 5200);
  }

  @Test
  void replicasGoToOtherZonesAndThenToOtherNodes() {
    assertThat(
            owners(
                seat("a", 1, 2, "x", ""),
                seat("b", 1, 1, "x", ""),
                seat("c", 1, 1, "y", ""),
                seat("d", 1, 1, "y", "")))
        .allMatch(pair -> pair.matches("[ab][cd]|[cd][ab]"));
    assertThat(
            owners(seat("a", 1, 2, "x", "n"), seat("b", 1, 1, "x", "n"), seat("c", 1, 1, "x", "m")))
        .allMatch(pair -> pair.matches("[ab]c|c[ab]"));
    assertThat(owners(seat("a", 1, 3, "x", "n"), seat("b", 1, 1, "x", "n")))
        .containsOnly("ab", "ba");
  }

  @Test
  void losingAMemberLeavesEveryOtherOwnerInPlace() {
    var random = new Random(1);
    for (int round = 0; round < 20; round++) {
      int replicas = 2 + random.nextInt(2);
      MemberState[] seats =
          IntStream.range(0, 7)
              .mapToObj(
                  i ->
                      seat(
                          "" + i,
                          1 + random.nextInt(4),
                          replicas,
                          "z" + random.nextInt(3),
                          "n" + i))
              .toArray(MemberState[]::new);
      var whole = new Placement(List.of(seats));
      var less = new Placement(List.of(seats).subList(1, seats.length));
      for (BlockId block : BLOCKS.subList(0, 500)) {
        assertThat(less.owners(block))
            .containsAll(
                whole.owners(block).stream().filter(seat -> !seat.equals(seats[0])).toList());
      }
    }
  }

  /** Members of different releases must agree, so these values never change. */
  @Test
  void ownershipIsFixed() {
    assertThat(String.join("", owners(seat("a", 1), seat("b", 2), seat("c", 3)).subList(0, 32)))
        .isEqualTo("bcacbccccccbccabccbcccbcaccbbcbc");
    assertThat(
            String.join(
                " ", owners(seat("a", 1, 2, "", ""), seat("b", 2), seat("c", 3)).subList(0, 8)))
        .isEqualTo("ba cb ac ca bc cb ca ca");
  }

  @Test
  void aDrainingMemberDoesNotHideALaterOneAmongTheFormerOwners() {
    var draining = new MemberState(seat("draining", 1).member(), 1, false, true);
    var later = new MemberState(seat("later", 1).member(), 2, false, false);
    var owner = new MemberState(seat("owner", 1).member(), 3, false, false);
    var ring = new Placement(List.of(draining, later, owner));

    List<BlockId> moved =
        BLOCKS.stream().limit(100).filter(block -> ring.owners(block).contains(owner)).toList();

    assertThat(moved)
        .isNotEmpty()
        .allMatch(block -> ring.formerOwners(block, List.of(owner)).contains(later));
  }
}

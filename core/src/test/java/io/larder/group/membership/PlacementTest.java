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

/** Tests how blocks are distributed over members, and how little a change of members moves. */
class PlacementTest {
  private static final List<BlockId> BLOCKS =
      IntStream.range(0, 20_000).mapToObj(i -> BlockKey.of("block " + i, 1).id()).toList();

  private static MemberState member(String id, double weight) {
    return member(id, weight, 1, "", "");
  }

  private static MemberState member(
      String id, double weight, int replicas, String zone, String node) {
    return new MemberState(
        new Member(id, "host", 1, weight, replicas, zone, node, 0, "", ""), 0, false, false);
  }

  private static List<String> owners(MemberState... members) {
    var placement = new Placement(List.of(members));
    return BLOCKS.stream()
        .map(
            block ->
                placement.owners(block).stream().map(MemberState::id).collect(Collectors.joining()))
        .toList();
  }

  @Test
  void sharesFollowWeights() {
    List<String> owners = owners(member("a", 1), member("b", 2), member("c", 5));

    assertThat(Collections.frequency(owners, "a")).isBetween(2350, 2650);
    assertThat(Collections.frequency(owners, "b")).isBetween(4800, 5200);
  }

  @Test
  void aNewMemberTakesItsShareAndNothingElseMoves() {
    List<String> before = owners(member("a", 1), member("b", 1), member("c", 1));
    List<String> after = owners(member("d", 1), member("c", 1), member("b", 1), member("a", 1));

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
                member("a", 1, 2, "x", ""),
                member("b", 1, 1, "x", ""),
                member("c", 1, 1, "y", ""),
                member("d", 1, 1, "y", "")))
        .allMatch(pair -> pair.matches("[ab][cd]|[cd][ab]"));
    assertThat(
            owners(
                member("a", 1, 2, "x", "n"),
                member("b", 1, 1, "x", "n"),
                member("c", 1, 1, "x", "m")))
        .allMatch(pair -> pair.matches("[ab]c|c[ab]"));
    assertThat(owners(member("a", 1, 3, "x", "n"), member("b", 1, 1, "x", "n")))
        .containsOnly("ab", "ba");
  }

  @Test
  void losingAMemberLeavesEveryOtherOwnerInPlace() {
    var random = new Random(1);
    for (int round = 0; round < 20; round++) {
      int replicas = 2 + random.nextInt(2);
      MemberState[] members =
          IntStream.range(0, 7)
              .mapToObj(
                  i ->
                      member(
                          "" + i,
                          1 + random.nextInt(4),
                          replicas,
                          "z" + random.nextInt(3),
                          "n" + i))
              .toArray(MemberState[]::new);
      var withAll = new Placement(List.of(members));
      var withoutFirst = new Placement(List.of(members).subList(1, members.length));
      for (BlockId block : BLOCKS.subList(0, 500)) {
        assertThat(withoutFirst.owners(block))
            .containsAll(
                withAll.owners(block).stream().filter(state -> !state.equals(members[0])).toList());
      }
    }
  }

  /** Members of different releases must agree, so these values never change. */
  @Test
  void ownershipIsFixed() {
    assertThat(
            String.join("", owners(member("a", 1), member("b", 2), member("c", 3)).subList(0, 32)))
        .isEqualTo("bcacbccccccbccabccbcccbcaccbbcbc");
    assertThat(
            String.join(
                " ",
                owners(member("a", 1, 2, "", ""), member("b", 2), member("c", 3)).subList(0, 8)))
        .isEqualTo("ba cb ac ca bc cb ca ca");
  }

  @Test
  void aDrainingMemberDoesNotHideALaterOneAmongTheFormerOwners() {
    var draining = new MemberState(member("draining", 1).member(), 1, false, true);
    var later = new MemberState(member("later", 1).member(), 2, false, false);
    var owner = new MemberState(member("owner", 1).member(), 3, false, false);
    var placement = new Placement(List.of(draining, later, owner));

    List<BlockId> moved =
        BLOCKS.stream()
            .limit(100)
            .filter(block -> placement.owners(block).contains(owner))
            .toList();

    assertThat(moved)
        .isNotEmpty()
        .allMatch(block -> placement.formerOwners(block, List.of(owner)).contains(later));
  }
}

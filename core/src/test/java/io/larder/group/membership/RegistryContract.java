package io.larder.group.membership;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.Sensitive;
import io.larder.cache.CachePressure;
import io.larder.group.TestGroup;
import io.larder.group.membership.MemberStatus.State;
import io.larder.group.membership.Registry.HeartbeatStatus;
import java.time.Duration;
import java.util.Map;
import org.junit.jupiter.api.Test;

/**
 * The tests that every {@link Registry} must pass. Their times have a margin of a second or more,
 * because Redis's clock keeps running during a test.
 */
public abstract class RegistryContract {
  protected abstract Registry registry();

  /** Simulates the passing of time, by making everything in the registry this much older. */
  protected abstract void elapse(Duration time);

  /** Deletes everything on the server, and makes it hold the given volume. */
  protected abstract void reset(String volume);

  public void announce(String id, HeartbeatStatus heartbeatStatus) {
    registry()
        .announce(
            TestGroup.memberAt(id, 1), MemberReport.NONE, new Sensitive("secret"), heartbeatStatus);
  }

  private void report(String id, MemberReport.RebalanceProgress progress, boolean isDrained) {
    var report =
        new MemberReport(
            9,
            8,
            7,
            6,
            5,
            4,
            null,
            progress,
            isDrained,
            0,
            MemberReport.ReadStats.NONE,
            CachePressure.NONE);
    registry()
        .announce(
            TestGroup.memberAt(id, 1), report, new Sensitive("secret"), HeartbeatStatus.UNSTEADY);
    assertThat(statusOf(id).report()).isEqualTo(report);
  }

  public Map<String, MemberState> memberStates() {
    return registry().update(MembershipView.EMPTY).members();
  }

  private MemberStatus statusOf(String id) {
    return registry().members().stream()
        .filter(member -> member.id().equals(id))
        .findFirst()
        .orElseThrow();
  }

  @Test
  void onlyASteadyMemberMarksAnotherDownAndEndsItsGracePeriod() {
    announce("a", HeartbeatStatus.NEW);
    announce("b", HeartbeatStatus.NEW);
    announce("a", HeartbeatStatus.STEADY);
    assertThat(statusOf("b").state()).isEqualTo(State.PRESENT);
    elapse(Duration.ofSeconds(16));

    announce("a", HeartbeatStatus.UNSTEADY);
    assertThat(memberStates().get("b").isDown()).isFalse();
    assertThat(statusOf("b").state()).isEqualTo(State.AWAY);

    announce("a", HeartbeatStatus.STEADY);
    assertThat(memberStates().get("b").isDown()).isTrue();
    elapse(Duration.ofMinutes(9));
    announce("a", HeartbeatStatus.STEADY);
    assertThat(memberStates()).as("within the grace time").containsOnlyKeys("a", "b");

    elapse(Duration.ofSeconds(61));
    announce("a", HeartbeatStatus.UNSTEADY);
    assertThat(memberStates()).containsOnlyKeys("a", "b");
    announce("a", HeartbeatStatus.STEADY);
    assertThat(memberStates()).containsOnlyKeys("a");
  }

  @Test
  void aMemberThatReturnsKeepsItsJoinTimeAndIsStillDraining() {
    announce("a", HeartbeatStatus.NEW);
    registry().drain("a");
    MemberState before = memberStates().get("a");

    registry().leave(before.member(), false);
    assertThat(memberStates().get("a").isDown()).isTrue();
    elapse(Duration.ofSeconds(30));
    announce("a", HeartbeatStatus.NEW);

    assertThat(memberStates().get("a")).isEqualTo(before).matches(MemberState::isDraining);
    assertThat(registry().cancelDrain("a")).isTrue();
    assertThat(memberStates().get("a").isActive()).isTrue();
    assertThat(registry().drain("nobody")).isFalse();
    assertThat(registry().cancelDrain("nobody")).isFalse();
  }

  @Test
  void aMemberThatLeftPermanentlyIsNotDrainingWhenItRejoins() {
    announce("a", HeartbeatStatus.NEW);
    registry().drain("a");

    registry().leave(TestGroup.memberAt("a", 1), true);
    assertThat(memberStates()).isEmpty();
    announce("a", HeartbeatStatus.NEW);

    assertThat(memberStates().get("a").isActive()).isTrue();
  }

  @Test
  void drainingAMemberThatIsDownEndsItsGracePeriod() {
    announce("a", HeartbeatStatus.NEW);
    registry().leave(TestGroup.memberAt("a", 1), false);

    assertThat(registry().drain("a")).isTrue();

    assertThat(registry().members()).isEmpty();
  }

  @Test
  void reportsSayWhetherBlocksAreMovingAndWhenADrainIsOver() {
    announce("a", HeartbeatStatus.NEW);
    registry().drain("a");

    report("a", new MemberReport.RebalanceProgress(10, 5, 1L), false);
    assertThat(registry().update(MembershipView.EMPTY).isRebalancing()).isTrue();
    assertThat(statusOf("a").state()).isEqualTo(State.DRAINING);

    report("a", null, true);
    assertThat(registry().update(MembershipView.EMPTY).isRebalancing()).isFalse();
    assertThat(statusOf("a").state()).isEqualTo(State.DRAINED);

    report("a", new MemberReport.RebalanceProgress(10, 5, 1L), false);
    registry().leave(TestGroup.memberAt("a", 1), false);
    assertThat(registry().update(MembershipView.EMPTY).isRebalancing()).isFalse();
  }

  @Test
  void ofTwoProcessesWithOneIdTheLaterKeepsItUntilItsHeartbeatsStop() {
    announce("a", HeartbeatStatus.NEW);
    var later = new Member("a", "127.0.0.1", 2, 1, 1, "", "", 0, "", "0b");
    registry().announce(later, MemberReport.NONE, Sensitive.NONE, HeartbeatStatus.NEW);

    assertThatThrownBy(() -> announce("a", HeartbeatStatus.STEADY))
        .hasMessageContaining("another process is now the member a");
    registry().leave(TestGroup.memberAt("a", 1), true);
    assertThat(memberStates().get("a").member()).isEqualTo(later);

    elapse(Duration.ofSeconds(16));
    announce("a", HeartbeatStatus.UNSTEADY);
    assertThat(memberStates().get("a").member()).isEqualTo(TestGroup.memberAt("a", 1));
  }

  @Test
  void eachGroupHasItsOwnMembersAndTheSecretThatItsFirstMemberProposed() {
    Registry other = registry().forGroup("other");
    announce("b", HeartbeatStatus.NEW);
    var second = new Sensitive("second");

    assertThat(
            registry()
                .announce(
                    TestGroup.memberAt("a", 1), MemberReport.NONE, second, HeartbeatStatus.NEW)
                .reveal())
        .isEqualTo("secret");
    other.announce(TestGroup.memberAt("c", 1), MemberReport.NONE, second, HeartbeatStatus.NEW);

    assertThat(registry().members()).extracting(MemberStatus::id).containsExactly("a", "b");
    assertThat(registry().update(MembershipView.EMPTY).secret().reveal()).isEqualTo("secret");
    assertThat(other.update(MembershipView.EMPTY).secret().reveal()).isEqualTo("second");
    assertThat(other.members()).extracting(MemberStatus::id).containsExactly("c");
  }

  @Test
  void ejectionReportsAreCountedOncePerClientAndExpire() {
    announce("a", HeartbeatStatus.NEW);
    announce("b", HeartbeatStatus.NEW);

    registry().reportEjections("one", Map.of("a", "slow"));
    registry().reportEjections("one", Map.of("a", "slow"));
    registry().reportEjections("two", Map.of("a", "slow", "b", "failing"));

    assertThat(registry().members())
        .extracting(MemberStatus::setAside)
        .containsExactly(Map.of("slow", 2), Map.of("failing", 1));
    elapse(Duration.ofSeconds(11));
    assertThat(registry().members()).allMatch(member -> member.setAside().isEmpty());
  }

  @Test
  void aServerThatHasLostTheGroupLeavesTheKnownViewUnchanged() {
    announce("a", HeartbeatStatus.NEW);
    MembershipView known = registry().update(MembershipView.EMPTY);

    reset(TestGroup.VOLUME);

    assertThat(registry().update(known)).isEqualTo(known);
    announce("b", HeartbeatStatus.UNSTEADY);
    assertThat(memberStates()).containsOnlyKeys("b");
  }

  @Test
  void aMemberOfAnEarlierVolumeCannotJoin() {
    reset("another");

    assertThatThrownBy(() -> announce("a", HeartbeatStatus.STEADY))
        .hasMessageContaining("holds no volume");
    assertThat(registry().members()).isEmpty();
  }

  @Test
  void accessStatsAddUpAndRankDirectories() {
    AccessStats stats = registry().accessStats();

    stats.add(Map.of(1L, 3000L, 2L, 2000L, 3L, 10L));
    stats.add(Map.of(2L, 2000L));

    assertThat(stats.hottest(2))
        .extracting(AccessStats.DirectoryStats::directory)
        .containsExactly(2L, 1L);
    assertThat(stats.hottest(1).getFirst().bytes()).isBetween(3900L, 4000L);
  }
}

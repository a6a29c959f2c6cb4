package io.larder.group;

import static io.larder.group.TestGroup.keys;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.metrics.Metric;
import io.larder.cache.BlockKey;
import io.larder.cache.Pin;
import io.larder.group.membership.MemberReport;
import io.larder.group.membership.MemberStatus;
import io.larder.testkit.Machine;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.junit.jupiter.api.TestTemplate;

/** Tests what happens to cached blocks when members join and leave. */
class RebalancingTest extends SimulatedGroupTestBase {
  private static final int LENGTH = 50_000;
  private static final List<BlockKey> KEYS = keys("block", 120, LENGTH);

  private void warm(Pin pin) {
    var target = group.client().warmupTarget();
    KEYS.forEach(key -> target.warm(key, pin, ""));
  }

  private void awaitOwnBlocksOnly(GroupNode... members) {
    group.eventually(
        () ->
            Stream.of(members)
                .forEach(
                    member ->
                        assertThat(member.cachedAmong(KEYS))
                            .as(member.id)
                            .isEqualTo(member.ownedAmong(KEYS))));
  }

  private void assertDownloadedOnce() {
    group.client().read(KEYS);
    assertThat(group.store.bytes).hasValue((long) KEYS.size() * LENGTH);
  }

  @TestTemplate
  void blocksMoveToANewMemberWithTheirPinsAtTheRateLimitAndStatusShowsProgress() {
    GroupNode old = group.memberWithDisk("old", "group-migration-limit=4");
    warm(Pin.named("job", old.env.now().plusSeconds(600)));
    GroupNode added = group.memberWithDisk("new");

    Supplier<MemberReport.RebalanceProgress> progress =
        () -> group.statusOf("old").report().migration();
    group.await(
        () ->
            progress.get() != null
                && progress.get().secondsLeft() != null
                && progress.get().leftBytes() > 0);
    MemberReport.RebalanceProgress reported = progress.get();
    assertThat(reported.totalBytes())
        .isEqualTo(added.ownedAmong(KEYS).size() * 53_248L)
        .isGreaterThan(reported.leftBytes());
    awaitOwnBlocksOnly(old, added);

    assertThat(added.cache.disk().pinnedBytes()).isEqualTo(added.cache.disk().usedBytes());
    group.await(() -> group.statusOf("old").report().migration() == null);
    assertDownloadedOnce();
  }

  @TestTemplate
  void newOwnersAskTheOldOneEvenIfSeveralJoinAtOnce() {
    group.member("old", "group-migration-limit=1");
    warm(null);
    List<GroupNode> added = Stream.of("a", "b", "c", "d").map(id -> group.member(id)).toList();

    assertDownloadedOnce();
    assertThat(added).allMatch(member -> member.metrics.total(Metric.GROUP_RECOVERED_BYTES) > 0);
  }

  @TestTemplate
  void aDrainedMemberLeavesPermanentlyAndNoIntactBlockIsLost() throws IOException {
    GroupNode staying = group.member("staying");
    GroupNode leaving = group.memberWithDisk("leaving");
    warm(null);
    leaving.damageABlock();

    assertThat(group.registry.drain("leaving")).isTrue();
    group.await(() -> group.statusOf("leaving").state() == MemberStatus.State.DRAINED);
    leaving.close();

    assertThat(group.registry.members()).extracting(MemberStatus::id).containsExactly("staying");
    assertThat(staying.cachedAmong(KEYS)).as("all but the damaged one").hasSize(KEYS.size() - 1);
    group.client().read(KEYS);
  }

  @TestTemplate
  void aMemberThatIsDownKeepsItsShareAndGetsWhatWasCachedForIt() {
    GroupNode fallback = group.member("covering");
    GroupNode down = group.memberWithDisk("away");
    group.client().read(KEYS.subList(0, 60));
    down.close();
    group.refresh();
    group.client().read(KEYS.subList(60, 120));
    assertThat(group.statusOf("away").state()).isEqualTo(MemberStatus.State.AWAY);

    awaitOwnBlocksOnly(fallback, group.start("away", down.disks, true));

    assertDownloadedOnce();
  }

  @TestTemplate
  void replicasAreRestoredOnlyAfterTheGracePeriod() {
    GroupNode a = group.member("a", "group-replicas=2");
    GroupNode b = group.member("b");
    GroupNode lost = group.member("lost");
    warm(null);
    lost.close();
    group.refresh();
    group.await(() -> group.statusOf("a").report().migration() != null);
    group.await(
        () -> Stream.of("a", "b").allMatch(id -> group.statusOf(id).report().migration() == null));
    assertThat(
            a.metrics.total(Metric.GROUP_MIGRATED_BYTES)
                + b.metrics.total(Metric.GROUP_MIGRATED_BYTES))
        .isZero();

    group.registry.drain("lost");

    group.await(() -> a.cachedAmong(KEYS).equals(KEYS) && b.cachedAmong(KEYS).equals(KEYS));
    assertDownloadedOnce();
  }

  @TestTemplate
  void aMountSendsWhatItOwnedAndKeepsItsOwnCache() {
    GroupNode server = group.member("server");
    GroupNode mount = group.start("mount", List.of(Machine.scratch("mount")), false);
    mount.read(KEYS);
    group.await(() -> mount.cachedAmong(KEYS).equals(KEYS));
    List<BlockKey> ownedAmong = mount.ownedAmong(KEYS);
    KEYS.forEach(server.cache.warmupTarget()::evict);

    group.registry.drain("mount");
    group.await(() -> group.statusOf("mount").state() == MemberStatus.State.DRAINED);

    assertThat(server.cachedAmong(KEYS)).isEqualTo(ownedAmong);
    assertThat(mount.cachedAmong(KEYS)).isEqualTo(KEYS);
  }

  @TestTemplate
  void aDrainWaitsForADiskThatCannotBeReadForAWhile() throws IOException {
    GroupNode leaving = group.memberWithDisk("leaving");
    warm(null);
    Path raw = leaving.disks.getFirst().resolve("raw");
    Path moved = Files.move(raw, raw.resolveSibling("aside"));
    Files.createSymbolicLink(raw, raw);
    GroupNode staying = group.member("staying");

    group.registry.drain("leaving");
    group.await(() -> group.statusOf("leaving").report().failingDisks() > 0);
    Files.delete(raw);
    Files.move(moved, raw);

    group.await(() -> group.statusOf("leaving").state() == MemberStatus.State.DRAINED);
    assertThat(staying.cachedAmong(KEYS)).isEqualTo(KEYS);
  }
}

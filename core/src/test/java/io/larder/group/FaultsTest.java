package io.larder.group;

import static io.larder.cache.CountingOrigin.assertReads;
import static io.larder.group.TestGroup.keys;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.metrics.Metric;
import io.larder.cache.BlockKey;
import io.larder.cache.Retention;
import io.larder.group.client.HedgeExecutor;
import io.larder.group.membership.MemberState;
import io.larder.group.membership.MembershipView;
import io.larder.group.membership.Registry;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;
import org.junit.jupiter.api.TestTemplate;

/** Tests reads through a group whose members or registry fail. */
class FaultsTest extends SimulatedGroupTestBase {
  private static final BlockKey KEY = BlockKey.of("block", 1_000_000);

  @TestTemplate
  void anOwnerThatIsDownloadingIsNotMistakenForDead() {
    group.member("one").beforeDownload = () -> group.advance(Duration.ofSeconds(3));
    GroupNode client = group.client("group-timeout=1s");

    assertReads(client.cache, KEY);

    assertThat(client.downloadedBytes).hasValue(0);
    assertThat(client.metrics.total(Metric.GROUP_HEDGES)).isZero();
  }

  @TestTemplate
  void anOwnerThatCannotDownloadCausesCountedFallbacksAndIsEjected() {
    group.member("one").beforeDownload =
        () -> {
          throw new LarderException(Reason.STORE_UNAVAILABLE, "down");
        };
    GroupNode client = group.client();

    client.read(keys("block", 2, 100));

    assertThat(client.metrics.total(Metric.GROUP_FALLBACKS, "to", "store")).isEqualTo(2);
    assertThat(client.metrics.total(Metric.GROUP_MEMBERS_SET_ASIDE)).isEqualTo(1);
  }

  @TestTemplate
  void anUnresponsiveMemberIsHedgedThenEjectedAndReportedWhileAFallbackServes() {
    group.addUnresponsiveMember("silent");
    GroupNode healthy = group.member("well", "group-weight=1");
    GroupNode client = group.client();
    List<BlockKey> keys = keys("block", 40, 100);

    client.read(keys);

    assertThat(client.metrics.total(Metric.GROUP_HEDGES)).isEqualTo(2);
    assertThat(client.metrics.total(Metric.GROUP_FALLBACKS, "to", "member"))
        .isEqualTo(40 - healthy.ownedAmong(keys).size());
    assertThat(client.downloadedBytes).hasValue(0);
    assertThat(client.metrics.render())
        .contains("larder_group_member_aside{member=\"silent\",reason=\"slow\"} 1");
    group.eventually(
        () -> assertThat(group.statusOf("silent").describeEjections()).startsWith("slow for "));
  }

  @TestTemplate
  void whenAllAreLateHedgesStayWithinTheirBudget() {
    for (int number = 0; number < 40; number++) {
      group.addUnresponsiveMember("silent" + number);
    }
    GroupNode client = group.client();

    keys("block", 100, 100).stream()
        .map(key -> group.runInBackground(client, () -> assertReads(client.cache, key)))
        .toList()
        .forEach(CompletableFuture::join);

    assertThat(client.metrics.total(Metric.GROUP_HEDGES))
        .isBetween(
            (long) HedgeExecutor.BURST, HedgeExecutor.BURST + 100L / HedgeExecutor.READS_PER_HEDGE);
  }

  @TestTemplate
  void aMemberThatRecoversIsReinstatedAutomatically() {
    SimulatedNetwork.Host host = group.hostOf(group.member("one"));
    GroupNode client = group.client();
    host.refusesConnections = true;
    client.read(keys("before", 3, 100));
    assertThat(client.metrics.render()).contains("reason=\"failing\"");

    host.refusesConnections = false;
    group.advance(Duration.ofMillis(1510)); // The probe delay, its jitter, one health check.
    assertThat(client.metrics.render()).doesNotContain("reason=\"failing\"");
    client.read(keys("after", 3, 100));

    assertThat(client.downloadedBytes).hasValue(300);
  }

  @TestTemplate
  void whileTheStoreIsDownAReadRetriesTheOwnerThatFailed() {
    GroupNode member = group.member("one");
    member.cache.warmupTarget().warm(KEY, null, "");
    SimulatedNetwork.Host host = group.hostOf(member);
    host.refusesConnections = true;
    GroupNode client = group.client();
    client.beforeDownload =
        () -> {
          host.refusesConnections = false;
          group.advance(Duration.ofMinutes(1));
        };

    assertReads(client.cache, KEY);

    assertThat(client.metrics.total(Metric.GROUP_FALLBACKS, "to", "store")).isEqualTo(1);
    assertThat(client.downloadedBytes).hasValue(0);
  }

  @TestTemplate
  void anOverloadedMemberRespondsBusyAndIsNotEjected() {
    GroupNode member = group.member("one");
    var release = new CompletableFuture<Boolean>();
    member.beforeDownload = release::join;
    // The member's 32 MiB of buffers allow 16 fetches of 4 MiB at a time, so 4 are refused.
    List<GroupNode> clients = IntStream.range(0, 20).mapToObj(_ -> group.client()).toList();

    List<CompletableFuture<Boolean>> reads =
        IntStream.range(0, 20)
            .mapToObj(
                i ->
                    group.runInBackground(
                        clients.get(i),
                        () -> assertReads(clients.get(i).cache, BlockKey.of("block" + i, 4 << 20))))
            .toList();
    group.advance(Duration.ofMillis(500));
    assertThat(reads).filteredOn(CompletableFuture::isDone).hasSize(4);
    assertThat(clients)
        .filteredOn(client -> client.metrics.total(Metric.GROUP_BUSY_ANSWERS) > 0)
        .hasSize(4);
    release.complete(true);
    reads.forEach(CompletableFuture::join);

    assertThat(clients)
        .allMatch(client -> client.metrics.total(Metric.GROUP_MEMBERS_SET_ASIDE) == 0);
  }

  @TestTemplate
  void aFillToAnUnresponsiveOwnerIsSkippedAndHoldsFewBuffers() {
    group.addUnresponsiveMember("silent");
    GroupNode writer = group.client("fill-group-cache", "group-timeout=30s");
    MemorySegment bytes = MemorySegment.ofArray(new byte[1 << 20]);

    keys("block", 100, 1 << 20)
        .forEach(key -> writer.cache.written(key, bytes, Retention.Plain.WRITTEN));

    assertThat(writer.metrics.total(Metric.GROUP_FILL_BYTES, "result", "skipped"))
        .isEqualTo(96 << 20);
  }

  @TestTemplate
  void withoutTheRegistryTheKnownMembersServeAndNoneIsMarkedDown() {
    List.of("a", "b").forEach(id -> group.member(id));
    GroupNode client = group.client();
    group.advance(Duration.ofSeconds(10));

    group.running().forEach(node -> group.setRegistryReachable(node, false));
    group.advance(Duration.ofSeconds(30));
    client.read(keys("unreachable", 10, 100));
    for (GroupNode node : group.running()) {
      group.setRegistryReachable(node, true);
      group.advance(Registry.HEARTBEAT_INTERVAL.plusMillis(100));
      assertThat(group.registry.update(MembershipView.EMPTY).members().values())
          .allMatch(MemberState::isActive);
    }
    group.server.reset("");
    group.refresh();
    client.read(keys("emptied", 10, 100));

    assertThat(client.metrics.total(Metric.GROUP_FETCHED_BYTES)).isEqualTo(2000);
  }

  @TestTemplate
  void aMemberKeepsAcceptingAfterAnAcceptHasFailed() {
    GroupNode member = group.member("one");
    group.hostOf(member).acceptsToFail = 1;
    group.client().read(keys("first", 1, 100));
    group.advance(Duration.ofSeconds(1));
    GroupNode later = group.client();

    later.read(keys("later", 5, 100));

    assertThat(group.hostOf(member).acceptsToFail).isZero();
    assertThat(later.metrics.total(Metric.GROUP_FETCHED_BYTES)).isEqualTo(500);
  }

  @TestTemplate
  void aFailureWhileReadingForAnotherGroupIsNotReportedAsAMiss() {
    GroupNode member = group.member("one");
    member.cache.warmupTarget().warm(KEY, null, "");
    SimulatedNetwork.Host host = group.hostOf(member);
    GroupClient client = group.client().client;
    MemorySegment into = MemorySegment.ofArray(new byte[KEY.lengthBytes()]);

    host.refusesConnections = true;
    for (int attempt = 0; attempt < 3; attempt++) {
      assertThatThrownBy(() -> client.readCached(KEY, into))
          .hasMessageContaining("cannot use the member");
    }
    host.refusesConnections = false;

    assertThat(client.readCached(KEY, into)).isTrue();
    assertThat(client.readCached(BlockKey.of("other", KEY.lengthBytes()), into)).isFalse();
  }
}

package io.larder.group;

import static io.larder.group.TestGroup.keys;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.metrics.Metric;
import io.larder.base.retry.OutageTracker;
import io.larder.base.retry.RetryPolicy;
import io.larder.cache.BlockKey;
import io.larder.group.client.HedgeExecutor;
import io.larder.group.client.PeerHealth;
import io.larder.group.membership.MemberStatus;
import io.larder.group.membership.Registry;
import io.larder.group.protocol.Watchdog;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Stream;
import org.junit.jupiter.api.TestTemplate;

/** Tests the times that docs/groups.md promises, with the default settings. */
class TimingTest extends SimulatedGroupTestBase {
  private static final List<BlockKey> KEYS = keys("block", 60, 20_000);
  private static final Duration HEDGE_DELAY = Duration.ofMillis(400);

  /**
   * What a hedge adds to the hedge delay: the watchdog notices the late read at its next tick, and
   * a fallback member then downloads the block.
   */
  private static final Duration HEDGE_COST =
      Watchdog.TICK.plus(SimulatedGroup.STORE_LATENCY).plusMillis(10);

  private GroupNode faulty;
  private GroupNode client;

  /**
   * Starts three members with warm caches, and a client that has measured their typical latency.
   */
  private void startWarm(String... options) {
    faulty = Stream.of("a", "b", "c").map(id -> group.member(id, options)).toList().getFirst();
    client = group.client();
    KEYS.forEach(key -> client.warmupTarget().warm(key, null, ""));
    readAll();
  }

  private List<Duration> readAll() {
    return KEYS.stream().map(key -> group.timeRead(client, key)).toList();
  }

  /** Reads a block every 20 ms for the given time, and returns the duration of the slowest read. */
  private Duration readFor(Duration time) {
    Duration end = group.simulator.elapsed().plus(time);
    Duration slowest = Duration.ZERO;
    for (int next = 0; group.simulator.elapsed().compareTo(end) < 0; next++) {
      Duration took = group.timeRead(client, KEYS.get(next % KEYS.size()));
      slowest = took.compareTo(slowest) > 0 ? took : slowest;
      group.advance(Duration.ofMillis(20));
    }
    return slowest;
  }

  private PeerHealth.Fault faultOf(String id) {
    return client.client.tracker().snapshot().peers().get(id).health().fault();
  }

  private void assertTwoReadsAreHedgedAndNoneIsLateAfterThem() {
    assertThat(readAll())
        .filteredOn(time -> time.compareTo(HEDGE_COST) > 0)
        .hasSize(2)
        .allSatisfy(time -> assertThat(time).isBetween(HEDGE_DELAY, HEDGE_DELAY.plus(HEDGE_COST)));
    assertThat(faultOf("a")).isEqualTo(PeerHealth.Fault.SLOW);
    assertThat(client.downloadedBytes).hasValue(0);
  }

  @TestTemplate
  void aDeadMemberCostsNoMoreThanADownload() {
    startWarm();

    group.processOf(faulty).kill();

    assertThat(readAll())
        .allSatisfy(
            time -> assertThat(time).isLessThan(SimulatedGroup.STORE_LATENCY.plusMillis(10)));
    assertThat(faultOf("a")).isEqualTo(PeerHealth.Fault.FAILING);
  }

  @TestTemplate
  void aFrozenMemberMakesTwoReadsLateByTheHedgeDelay() {
    startWarm();

    group.processOf(faulty).setFrozen(true);

    assertTwoReadsAreHedgedAndNoneIsLateAfterThem();
  }

  @TestTemplate
  void aMemberBehindAPartitionMakesTwoReadsLateByTheHedgeDelay() {
    startWarm();

    group.network.partition(group.hostOf(client), group.hostOf(faulty));

    assertTwoReadsAreHedgedAndNoneIsLateAfterThem();
  }

  @TestTemplate
  void aThrottledMemberMakesTwoReadsLateByTheHedgeDelay() {
    startWarm();

    group.hostOf(faulty).bytesPerSecond = 15_000;

    assertTwoReadsAreHedgedAndNoneIsLateAfterThem();
  }

  @TestTemplate
  void aClientWithoutLatencySamplesWaitsTwiceTheHedgeDelay() {
    startWarm();
    BlockKey key = faulty.ownedAmong(KEYS).getFirst();

    group.processOf(faulty).setFrozen(true);

    assertThat(group.timeRead(group.client(), key))
        .isBetween(
            HEDGE_DELAY.multipliedBy(2).minus(Watchdog.TICK),
            HEDGE_DELAY.multipliedBy(2).plus(HEDGE_COST))
        .isLessThan(Duration.ofSeconds(1));
  }

  @TestTemplate
  void readsBeyondTheHedgeBudgetEndWithinASecondToo() {
    startWarm();
    List<BlockKey> many = faulty.ownedAmong(keys("many", 200, 20_000));
    assertThat(many).hasSizeGreaterThan(2 * HedgeExecutor.BURST);

    group.processOf(faulty).setFrozen(true);

    many.stream()
        .map(
            key ->
                group.runInBackground(
                    client,
                    () ->
                        assertThat(group.timeRead(client, key)).isLessThan(Duration.ofSeconds(1))))
        .toList()
        .forEach(CompletableFuture::join);
    assertThat(client.metrics.total(Metric.GROUP_HEDGES)).isEqualTo(HedgeExecutor.BURST);
  }

  @TestTemplate
  void aSlowMemberIsEjectedAfterTwoSecondsAndReinstatedOnceItRecovers() {
    startWarm();
    group.advance(Duration.ofMillis(500));

    group.hostOf(faulty).delay = Duration.ofMillis(10);
    readFor(Duration.ofSeconds(2));
    assertThat(faultOf("a")).isNull();
    readFor(Duration.ofSeconds(1));
    assertThat(faultOf("a")).isEqualTo(PeerHealth.Fault.SLOW);

    group.advance(Duration.ofSeconds(2));
    assertThat(faultOf("a")).as("after a slow probe").isEqualTo(PeerHealth.Fault.SLOW);
    group.hostOf(faulty).delay = Duration.ZERO;
    group.advance(Duration.ofSeconds(3));
    assertThat(faultOf("a")).isNull();
    assertThat(client.metrics.total(Metric.GROUP_HEDGES)).isZero();
  }

  @TestTemplate
  void anOwnerThatIsDownloadingIsGivenTenSeconds() {
    group.member("a").beforeDownload = () -> group.advance(Duration.ofSeconds(30));

    assertThat(group.timeRead(group.client(), KEYS.getFirst()))
        .isBetween(Duration.ofSeconds(10), Duration.ofSeconds(10).plus(HEDGE_COST));
  }

  @TestTemplate
  void aClientsOwnPauseIsNotBlamedOnAMember() {
    startWarm();
    CompletableFuture<Boolean> reading = group.runInBackground(client, this::readAll);
    group.advance(Duration.ofMillis(5));
    assertThat(reading).isNotDone();

    group.processOf(client).setFrozen(true);
    group.advance(Duration.ofSeconds(10));
    group.processOf(client).setFrozen(false);
    reading.join();

    assertThat(client.metrics.total(Metric.GROUP_HEDGES)).isZero();
    assertThat(client.metrics.total(Metric.GROUP_FALLBACKS)).isZero();
  }

  @TestTemplate
  void aSilentMemberIsDownAfterFifteenSecondsAndRemovedAfterItsGracePeriod() {
    startWarm("group-grace=30s");
    group.advance(Duration.ofSeconds(10));

    group.processOf(faulty).setFrozen(true);
    group.advance(Duration.ofSeconds(15).minus(Registry.HEARTBEAT_INTERVAL).minusMillis(10));
    assertThat(group.statusOf("a").state()).isEqualTo(MemberStatus.State.PRESENT);
    group.advance(Registry.HEARTBEAT_INTERVAL.plusMillis(10));
    assertThat(group.statusOf("a").state()).isEqualTo(MemberStatus.State.AWAY);
    group.advance(
        Registry.HEARTBEAT_INTERVAL.multipliedBy(2).plusMillis(10)); // A heartbeat, and a poll.
    assertThat(client.client.activeMemberCount()).isEqualTo(2);

    group.advance(Duration.ofSeconds(23));
    assertThat(group.registry.members()).hasSize(3);
    group.advance(Duration.ofSeconds(8));
    assertThat(group.registry.members()).extracting(MemberStatus::id).containsExactly("b", "c");
  }

  @TestTemplate
  void blocksMoveToANewMemberAfterFiveSeconds() {
    startWarm();
    group.advance(Duration.ofSeconds(7)); // The first members' own joins settle.
    GroupNode added = group.member("d");

    group.advance(Duration.ofMillis(4990));
    assertThat(added.cachedAmong(KEYS)).isEmpty();
    group.advance(Duration.ofMillis(600));

    assertThat(added.cachedAmong(KEYS)).isNotEmpty().isEqualTo(added.ownedAmong(KEYS));
  }

  @TestTemplate
  void aReaderWaitsForAMemberThatWaitsForTheStoreNoLongerThanItsOwnOutageTimeout() {
    Stream.of("a", "b")
        .map(group::member)
        .forEach(member -> member.beforeDownload = () -> member.env.sleep(Duration.ofMinutes(10)));
    client = group.client("outage-timeout=5s");
    var outage = new OutageTracker(client.env, "the store answers");
    client.beforeDownload =
        () -> {
          OutageTracker.Call attempts =
              outage.begin(new RetryPolicy(Integer.MAX_VALUE, Duration.ofSeconds(5)));
          while (true) {
            attempts.pauseOrThrow(new LarderException(Reason.STORE_UNAVAILABLE, "no answer"));
          }
        };
    CompletableFuture<Boolean> read =
        group.runInBackground(
            client,
            () ->
                assertThatThrownBy(() -> client.read(KEYS.subList(0, 1)))
                    .hasMessageContaining("gave up after the outage-timeout of 5 s"));
    group.advance(Duration.ofMillis(4900));
    assertThat(read).isNotDone();
    group.advance(Duration.ofMillis(600));
    assertThat(read).isCompleted();
  }
}

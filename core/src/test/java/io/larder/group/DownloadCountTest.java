package io.larder.group;

import static io.larder.group.TestGroup.keys;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.metrics.Metric;
import io.larder.cache.BlockKey;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.TestTemplate;

/** Tests how often a group with the default settings downloads each block from the object store. */
class DownloadCountTest extends SimulatedGroupTestBase {
  private static final int LENGTH = 20_000;
  private static final List<BlockKey> KEYS = keys("block", 48, LENGTH);

  private List<GroupNode> members(String... options) {
    return Stream.of("a", "b", "c").map(id -> group.member(id, options)).toList();
  }

  private List<GroupNode> clients(int count) {
    return IntStream.range(0, count).mapToObj(_ -> group.client()).toList();
  }

  /**
   * Half of the readers read the blocks in the same order, and so want each block at the same time.
   * The others read them in random order.
   */
  private void readConcurrently(List<GroupNode> readers) {
    group.runConcurrently(
        readers,
        reader -> {
          var order = new ArrayList<>(KEYS);
          if (readers.indexOf(reader) % 2 == 1) {
            Collections.shuffle(order, group.simulator.random());
          }
          reader.read(order);
        });
  }

  private void assertDownloadedOnceWithNoFallback() {
    assertThat(group.store.bytes).hasValue((long) KEYS.size() * LENGTH);
    for (Metric metric :
        List.of(Metric.GROUP_FALLBACKS, Metric.GROUP_HEDGES, Metric.GROUP_MEMBERS_SET_ASIDE)) {
      assertThat(group.running())
          .allSatisfy(node -> assertThat(node.metrics.total(metric)).as("%s", metric).isZero());
    }
  }

  @TestTemplate
  void sixteenColdClientsDownloadEachBlockOnceAndALaterOneNone() {
    members();

    readConcurrently(clients(16));
    group.client().read(KEYS);

    assertDownloadedOnceWithNoFallback();
  }

  @TestTemplate
  void downloadsThatTakeFarLongerThanTheHedgeDelayAreNotRepeated() {
    members();
    group.store.beforeEach =
        () -> group.advance(Duration.ofMillis(group.simulator.random().nextLong(30, 1500)));

    readConcurrently(clients(6));

    assertDownloadedOnceWithNoFallback();
  }

  @TestTemplate
  void replicasAddNoDownload() {
    members("group-replicas=2");

    readConcurrently(clients(8));

    assertDownloadedOnceWithNoFallback();
  }

  @TestTemplate
  void mountsThatShareDownloadEachBlockOnce() {
    readConcurrently(
        Stream.of("a", "b", "c", "d").map(id -> group.start(id, List.of(), false)).toList());

    assertDownloadedOnceWithNoFallback();
  }

  @TestTemplate
  void withTwoReplicasLosingAMemberCausesNoDownload() {
    List<GroupNode> members = members("group-replicas=2");
    GroupNode client = group.client();
    KEYS.forEach(key -> client.warmupTarget().warm(key, null, ""));

    group.processOf(members.getFirst()).kill();
    client.read(KEYS);
    group.advance(Duration.ofSeconds(20));
    assertThat(client.client.activeMemberCount()).isEqualTo(2);
    group.client().read(KEYS);

    assertThat(group.store.bytes).hasValue((long) KEYS.size() * LENGTH);
    assertThat(client.metrics.total(Metric.GROUP_FALLBACKS, "to", "member")).isPositive();
  }

  @TestTemplate
  void withoutReplicasAnotherMemberDownloadsEachLostBlockOnce() {
    GroupNode lost = members().getFirst();
    group.client().read(KEYS);
    int lostBlocks = lost.ownedAmong(KEYS).size();

    group.processOf(lost).kill();
    readConcurrently(clients(8));
    group.advance(Duration.ofSeconds(20));
    readConcurrently(clients(2));

    assertThat(lostBlocks).isPositive();
    assertThat(group.store.bytes).hasValue((long) (KEYS.size() + lostBlocks) * LENGTH);
  }
}

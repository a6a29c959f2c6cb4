package io.larder.group;

import static io.larder.cache.CountingOrigin.assertReads;
import static io.larder.group.TestGroup.keys;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.metrics.Metric;
import io.larder.cache.BlockCache;
import io.larder.cache.BlockKey;
import io.larder.group.RandomFaults.Event;
import io.larder.group.client.MembershipTracker;
import io.larder.group.membership.MembershipView;
import io.larder.simulation.Seeds;
import io.larder.simulation.Simulator;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;
import java.util.random.RandomGenerator;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/**
 * Clients read while random faults hit the members. Every read must return the right bytes in time,
 * and the group must not download more than it promises.
 */
@Tag("slow")
class RandomFaultsTest {
  private static final int LENGTH = 20_000;
  private static final List<BlockKey> KEYS = keys("block", 40, LENGTH);
  private static final int EVENTS = 8;

  /**
   * An owner may send keep-alives for 10 s, and the next member may then be unresponsive for 2 s.
   */
  private static final Duration MAX_READ_TIME = Duration.ofSeconds(13);

  /**
   * Seeds 13 and 22 reproduce races in which a block was downloaded although a former owner had it.
   */
  static LongStream seeds() {
    return LongStream.concat(Seeds.first(3), LongStream.of(13, 22)).distinct();
  }

  private static long simulate(long seed, Consumer<Run> scenario) {
    return Simulator.run(
        seed,
        simulator -> {
          try (var group = new SimulatedGroup(simulator)) {
            scenario.accept(new Run(group));
          }
        });
  }

  @ParameterizedTest
  @MethodSource("seeds")
  void faultsCauseNoWrongByteAndTheGroupRecovers(long seed) {
    simulate(seed, RandomFaultsTest::withFaults);
  }

  @ParameterizedTest
  @MethodSource("seeds")
  void joinsAndDrainsCostNoDownload(long seed) {
    simulate(
        seed,
        run -> {
          KEYS.forEach(key -> run.clients.getFirst().warmupTarget().warm(key, null, ""));
          run.readDuring(List.of(Event.JOIN, Event.DRAIN), Duration.ofSeconds(1));
          run.awaitRecovery();
          run.group.client().read(KEYS);

          assertThat(run.group.store.bytes)
              .as("after %s", run.faults)
              .hasValue((long) KEYS.size() * LENGTH);
        });
  }

  @Test
  void aSeedReplaysExactly() {
    assertThat(simulate(1, RandomFaultsTest::withFaults))
        .isEqualTo(simulate(1, RandomFaultsTest::withFaults))
        .isNotEqualTo(simulate(2, RandomFaultsTest::withFaults));
  }

  private static void withFaults(Run run) {
    run.readDuring(List.of(Event.values()), MAX_READ_TIME);
    for (GroupNode client : run.clients) {
      assertThat(client.downloadedBytes.get())
          .as("what a client downloads itself, after %s", run.faults)
          .isLessThanOrEqualTo(
              LENGTH * client.metrics.total(Metric.GROUP_FALLBACKS, "to", "store"));
    }
    run.awaitRecovery();

    long lost =
        KEYS.stream()
            .filter(
                key ->
                    run.members().stream().noneMatch(member -> member.cache.disk().contains(key)))
            .count();
    long before = run.group.store.bytes.get();
    run.group.runConcurrently(
        run.clients, client -> KEYS.forEach(key -> run.group.timeRead(client, key)));
    assertThat(run.group.store.bytes.get() - before)
        .as("only blocks that no member has, each once, after %s", run.faults)
        .isEqualTo(lost * LENGTH);
  }

  /** A group of three members with one or two replicas, and its clients. */
  private static final class Run {
    final SimulatedGroup group;
    final RandomGenerator random;
    final RandomFaults faults;
    final List<GroupNode> clients;
    boolean isOver;

    Run(SimulatedGroup group) {
      this.group = group;
      random = group.simulator.random();
      faults =
          new RandomFaults(group, 3, "group-replicas=" + random.nextInt(1, 3), "group-grace=10s");
      clients = List.of(group.client(), group.client());
    }

    List<GroupNode> members() {
      return group.running().stream().filter(node -> !node.id.isEmpty()).toList();
    }

    void readDuring(List<Event> events, Duration limit) {
      var readers = new ArrayList<CompletableFuture<Boolean>>();
      for (GroupNode client : clients) {
        for (int thread = 0; thread < 3; thread++) {
          readers.add(group.runInBackground(client, () -> readUntilOver(client, limit)));
        }
      }
      for (int event = 0; event < EVENTS; event++) {
        group.advance(Duration.ofMillis(random.nextLong(6000)));
        faults.beginOneOf(events);
      }
      faults.awaitEnd();
      isOver = true;
      readers.forEach(CompletableFuture::join);
    }

    private void readUntilOver(GroupNode client, Duration limit) {
      while (!isOver) {
        BlockKey key = KEYS.get(random.nextInt(KEYS.size()));
        Duration start = group.simulator.elapsed();
        client.cache.warmupTarget().evict(key);
        if (random.nextBoolean()) {
          assertReads(client.cache, key);
        } else {
          assertReads(
              client.cache,
              key,
              random.nextInt(LENGTH - 3000),
              random.nextInt(1, 3000),
              BlockCache.Intent.RANDOM);
        }
        assertThat(group.simulator.elapsed().minus(start))
            .as("a read, after %s", faults)
            .isLessThan(limit);
        group.advance(Duration.ofMillis(random.nextLong(500)));
      }
    }

    /** Waits until every process uses exactly the running members, and no block is left to move. */
    void awaitRecovery() {
      group.eventually(
          () -> {
            MembershipView view = group.registry.update(MembershipView.EMPTY);
            assertThat(view.members().keySet())
                .as("the members after %s", faults)
                .containsExactlyInAnyOrderElementsOf(
                    members().stream().map(member -> member.id).toList());
            for (GroupNode node : group.running()) {
              MembershipTracker tracker = node.client.tracker();
              assertThat(tracker.snapshot().view().members()).isEqualTo(view.members());
              assertThat(tracker.mayBeRebalancing(tracker.snapshot()))
                  .as("moving, after %s", faults)
                  .isFalse();
              assertThat(tracker.ejections()).as("ejected, after %s", faults).isEmpty();
            }
          });
    }
  }
}

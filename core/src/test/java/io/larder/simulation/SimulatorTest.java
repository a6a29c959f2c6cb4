package io.larder.simulation;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.concurrent.Periodic;
import java.lang.ref.Cleaner;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;

/** Tests that the simulator is deterministic, and that it models timeouts, freezes and kills. */
class SimulatorTest {
  private static final Duration SECOND = Duration.ofSeconds(1);

  @Test
  void aSeedDecidesTheOrderOfThreadsThatContendForAMonitor() {
    for (long seed = 0; seed < 20; seed++) {
      assertThat(contend(seed)).hasSize(40).isEqualTo(contend(seed));
    }
    assertThat(LongStream.range(0, 20).mapToObj(SimulatorTest::contend)).doesNotHaveDuplicates();
  }

  private static List<Integer> contend(long seed) {
    List<Integer> order = new ArrayList<>();
    Simulator.run(
        seed,
        simulator -> {
          for (int thread = 0; thread < 8; thread++) {
            int id = thread;
            simulator.test().start("contender", () -> takeTurns(simulator, id, order));
          }
          simulator.advance(SECOND);
        });
    return order;
  }

  private static void takeTurns(Simulator simulator, int id, List<Integer> order) {
    for (int turn = 0; turn < 5; turn++) {
      simulator.advance(Duration.ofMillis(simulator.random().nextInt(3)));
      synchronized (order) {
        order.add(id);
        simulator.advance(Duration.ofMillis(1));
      }
    }
  }

  @Test
  void timeoutsEndAtTheirSimulatedTime() {
    Simulator.run(
        1,
        simulator -> {
          SimulatedProcess env = simulator.test();
          var semaphore = new Semaphore(0);
          assertThat(env.acquire(semaphore, 1, Duration.ofMinutes(10))).isFalse();
          assertThat(simulator.elapsed()).hasMinutes(10);

          var _ = env.after(SECOND, semaphore::release);
          assertThat(env.acquire(semaphore, 1, Duration.ofMinutes(10))).isTrue();
          assertThat(env.within(SECOND, new CompletableFuture<String>()::join)).isEmpty();
          assertThat(simulator.elapsed()).hasSeconds(602);
        });
  }

  @Test
  void aPeriodicTaskStopsWhileItsProcessIsFrozenAndWhenItIsClosed() {
    Simulator.run(
        1,
        simulator -> {
          SimulatedProcess process = simulator.process("server");
          var runs = new AtomicInteger();
          Periodic task = process.every("count", SECOND, runs::incrementAndGet);
          simulator.advance(Duration.ofMillis(3500));
          process.setFrozen(true);
          simulator.advance(Duration.ofMinutes(1));
          assertThat(runs).hasValue(3);

          process.setFrozen(false);
          simulator.advance(Duration.ofMillis(1));
          task.close();
          simulator.advance(Duration.ofMinutes(1));
          assertThat(runs).hasValue(4);
        });
  }

  @Test
  void aKilledThreadCleansNothingUp() {
    Simulator.run(
        1,
        simulator -> {
          SimulatedProcess process = simulator.process("server");
          List<String> steps = new ArrayList<>();
          process.atDeath(() -> steps.add("died"));
          process.start(
              "victim",
              () -> {
                try {
                  process.kill();
                } finally {
                  steps.add("cleaned up");
                }
              });
          simulator.advance(SECOND);
          assertThat(steps).containsExactly("died");
        });
  }

  @Test
  void aHangFailsWithItsSeedAndItsThreads() {
    assertThatThrownBy(() -> Simulator.run(7, _ -> new CompletableFuture<String>().join()))
        .hasMessageContainingAll("-Dlarder.seed=7", "never ends", "test/main");
  }

  @Test
  void aFailureOfAnyThreadFailsTheRun() {
    assertThatThrownBy(
            () ->
                Simulator.run(
                    7,
                    simulator -> {
                      simulator.process("server").start("broken", () -> assertThat(1).isZero());
                      simulator.advance(SECOND);
                    }))
        .hasMessageContaining("-Dlarder.seed=7")
        .hasCauseInstanceOf(AssertionError.class);
  }

  @Test
  void realThreadsThatUseTheSameCleanerDoNotChangeTheSchedule() {
    Cleaner cleaner = Cleaner.create();
    Runnable useOften =
        () ->
            IntStream.range(0, 200_000)
                .forEach(_ -> cleaner.register(new Object(), () -> {}).clean());
    long alone = Simulator.run(1, _ -> {});

    IntStream.range(0, 4).forEach(_ -> Thread.ofPlatform().daemon().start(useOften));

    assertThat(Simulator.run(1, _ -> useOften.run())).isEqualTo(alone);
  }
}

package io.larder.cache.disk;

import static java.time.Duration.ofMillis;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.simulation.SimulatedProcess;
import io.larder.simulation.Simulator;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.Test;

/** Tests when a disk is ejected and reinstated, on a simulated clock. */
class DiskExecutorTest {
  private static final Duration STALL_TIMEOUT = ofSeconds(3);
  private static final Duration CALL_TIMEOUT = ofSeconds(30);

  private static DiskExecutor executor(Simulator simulator) {
    return new DiskExecutor(simulator.test(), "writing", 4, STALL_TIMEOUT, CALL_TIMEOUT, () -> {});
  }

  private static boolean call(Simulator simulator, DiskExecutor executor, Duration takes) {
    return executor
        .call(
            MemorySegment.NULL,
            _ -> {
              simulator.advance(takes);
              return true;
            })
        .isPresent();
  }

  @Test
  void aStalledDiskIsEjectedAtItsTimeoutAndReinstatedAfterAProbe() {
    Simulator.run(
        1,
        simulator -> {
          DiskExecutor executor = executor(simulator);
          assertThat(call(simulator, executor, Duration.ofHours(1))).isFalse();
          assertThat(call(simulator, executor, Duration.ZERO)).isFalse();
          assertThat(simulator.elapsed()).isEqualTo(STALL_TIMEOUT);
          assertThat(executor.problem()).isEqualTo("it did not answer for 3 s");

          for (boolean isReinstated : new boolean[] {false, true}) {
            simulator.advance(ofMillis(600));
            executor.tick();
            simulator.advance(ofMillis(1));
            assertThat(executor.isHealthy()).isEqualTo(isReinstated);
          }
        });
  }

  @Test
  void oneSlowCallAmongOthersFailsAloneAtItsOwnTimeout() {
    Simulator.run(
        1,
        simulator -> {
          DiskExecutor executor = executor(simulator);
          simulator
              .test()
              .every("other calls", ofSeconds(1), () -> call(simulator, executor, Duration.ZERO));

          assertThat(call(simulator, executor, Duration.ofHours(1))).isFalse();

          assertThat(simulator.elapsed()).isEqualTo(CALL_TIMEOUT);
          assertThat(executor.isHealthy()).isTrue();
        });
  }

  @Test
  void aPauseOfTheWholeProcessIsNotBlamedOnTheDisk() {
    Simulator.run(
        1,
        simulator -> {
          SimulatedProcess server = simulator.process("server");
          var executor =
              new DiskExecutor(server, "writing", 4, STALL_TIMEOUT, CALL_TIMEOUT, () -> {});
          CompletableFuture<Boolean> result =
              CompletableFuture.supplyAsync(
                  () -> call(simulator, executor, ofSeconds(61)),
                  task -> server.start("caller", task));
          simulator.advance(ofMillis(50));

          server.setFrozen(true);
          simulator.advance(ofSeconds(60));
          server.setFrozen(false);

          assertThat(result.join()).isTrue();
        });
  }
}

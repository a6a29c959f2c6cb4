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

/** When a disk is set aside and taken back, on a simulated clock. */
class DiskExecutorTest {
  private static final Duration STALL_TIMEOUT = ofSeconds(3);
  private static final Duration CALL_TIMEOUT = ofSeconds(30);

  private static DiskExecutor lane(Simulator simulator) {
    return new DiskExecutor(simulator.test(), "writing", 4, STALL_TIMEOUT, CALL_TIMEOUT, () -> {});
  }

  private static boolean call(Simulator simulator, DiskExecutor lane, Duration takes) {
    return lane.call(
            MemorySegment.NULL,
            _ -> {
              simulator.advance(takes);
              return true;
            })
        .isPresent();
  }

  @Test
  void aDiskThatStandsStillIsSetAsideAtItsTimeoutAndTakenBackAfterAProbe() {
    Simulator.run(
        1,
        simulator -> {
          DiskExecutor lane = lane(simulator);
          assertThat(call(simulator, lane, Duration.ofHours(1))).isFalse();
          assertThat(call(simulator, lane, Duration.ZERO)).isFalse();
          assertThat(simulator.elapsed()).isEqualTo(STALL_TIMEOUT);
          assertThat(lane.trouble()).isEqualTo("it did not answer for 3 s");

          for (boolean isBack : new boolean[] {false, true}) {
            simulator.advance(ofMillis(600));
            lane.tick();
            simulator.advance(ofMillis(1));
            assertThat(lane.isWell()).isEqualTo(isBack);
          }
        });
  }

  @Test
  void oneSlowCallAmongOthersFailsAloneAtItsOwnTimeout() {
    Simulator.run(
        1,
        simulator -> {
          DiskExecutor lane = lane(simulator);
          simulator
              .test()
              .every("other calls", ofSeconds(1), () -> call(simulator, lane, Duration.ZERO));

          assertThat(call(simulator, lane, Duration.ofHours(1))).isFalse();

          assertThat(simulator.elapsed()).isEqualTo(CALL_TIMEOUT);
          assertThat(lane.isWell()).isTrue();
        });
  }

  @Test
  void aPauseOfTheWholeProcessIsNotBlamedOnTheDisk() {
    Simulator.run(
        1,
        simulator -> {
          SimulatedProcess server = simulator.process("server");
          var lane = new DiskExecutor(server, "writing", 4, STALL_TIMEOUT, CALL_TIMEOUT, () -> {});
          CompletableFuture<Boolean> result =
              CompletableFuture.supplyAsync(
                  () -> call(simulator, lane, ofSeconds(61)), task -> server.start("caller", task));
          simulator.advance(ofMillis(50));

          server.setFrozen(true);
          simulator.advance(ofSeconds(60));
          server.setFrozen(false);

          assertThat(result.join()).isTrue();
        });
  }
}

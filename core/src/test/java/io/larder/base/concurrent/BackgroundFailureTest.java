package io.larder.base.concurrent;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.simulation.Simulator;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.Test;

/** Checks that background tasks continue after an {@link Error}. */
class BackgroundFailureTest {
  @Test
  void aPeriodicTaskAndALoopContinueAfterAnError() {
    Simulator.run(
        1,
        simulator -> {
          var runs = new AtomicInteger();
          var starts = new AtomicInteger();
          try (Periodic _ =
              simulator.test().every("task", Duration.ofSeconds(1), () -> failTwice(runs))) {
            simulator.test().startLoop("loop", () -> failTwice(starts));
            simulator.advance(Duration.ofMillis(5500));
          }
          assertThat(runs).hasValue(5);
          assertThat(starts).hasValue(3);
        });
  }

  private static void failTwice(AtomicInteger count) {
    if (count.incrementAndGet() <= 2) {
      throw new OutOfMemoryError("unable to create native thread");
    }
  }
}

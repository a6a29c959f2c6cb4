package io.larder.simulation;

import static java.time.Duration.ofMillis;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.concurrent.Environment;
import java.time.Instant;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.Semaphore;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** Tests the manual clock that other tests rely on. */
class ManualEnvironmentTest {
  @AutoClose private final ManualEnvironment env = new ManualEnvironment();

  @Test
  void eachTaskRunsAtItsOwnTimeHoweverLongItTakesOnTheRealClock() {
    var times = new CopyOnWriteArrayList<Instant>();
    var _ =
        env.everyUntilInterrupted(
            "slow",
            ofSeconds(10),
            () -> {
              Environment.SYSTEM.sleep(ofMillis(20));
              times.add(env.now());
            });

    env.advance(ofSeconds(29));

    assertThat(times)
        .containsExactly(
            ManualEnvironment.START.plusSeconds(10), ManualEnvironment.START.plusSeconds(20));
  }

  @Test
  void aPermitEndsAWaitWithoutTheClockAndClosingEndsTheThread() {
    var permits = new Semaphore(0);
    var results = new CopyOnWriteArrayList<Boolean>();
    env.start(
        "waiter",
        () -> {
          for (int i = 0; i < 3; i++) {
            results.add(env.acquire(permits, 1, ofSeconds(5)));
          }
        });

    env.advance(ofSeconds(5));
    permits.release();
    env.settle();
    env.close();

    assertThat(results).containsExactly(false, true);
  }
}

package io.larder.group.client;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.simulation.Simulator;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.Test;

/**
 * Tests when a read counts as late, when a member counts as slow or failing, and when it is probed.
 */
class PeerHealthTest {
  private static final long MILLI = 1_000_000;

  private Simulator simulator;
  private PeerHealth health;

  private void simulate(Runnable test) {
    Simulator.run(
        1,
        started -> {
          simulator = started;
          health = new PeerHealth(started.test());
          test.run();
        });
  }

  /**
   * Records these reads, and returns whether any of them marks the member as slow while the others
   * have the typical latency.
   */
  private boolean isFoundSlowIn(int reads, long everyMillis, long millis, double ratio) {
    boolean isSlow = false;
    for (int read = 0; read < reads; read++) {
      simulator.advance(Duration.ofMillis(everyMillis));
      health.recordHit(millis * MILLI, ratio);
      isSlow |= health.isPersistentlySlow(1);
    }
    return isSlow;
  }

  private long millisToProbe() {
    long millis = 0;
    for (; !health.tryStartProbe(); millis += 10) {
      simulator.advance(Duration.ofMillis(10));
    }
    return millis;
  }

  @Test
  void onlyLastingAndLargeSlownessCounts() {
    simulate(
        () -> {
          assertThat(isFoundSlowIn(100, 0, 200, 20)).as("one pause").isFalse();
          assertThat(isFoundSlowIn(100, 100, 40, 4)).as("somewhat slower").isFalse();
          assertThat(isFoundSlowIn(100, 100, 2, 20)).as("further away").isFalse();
          assertThat(isFoundSlowIn(30, 100, 200, 20)).isTrue();
        });
  }

  @Test
  void aSuccessResetsTheFailureCount() {
    simulate(
        () -> {
          assertThat(health.recordFailure()).isFalse();
          health.recordSuccess();
          assertThat(health.recordFailure()).isFalse();
          assertThat(health.recordFailure()).isTrue();
        });
  }

  @Test
  void probesBackOffAndAMemberThatStaysSlowGetsATrial() {
    simulate(
        () -> {
          health.eject(PeerHealth.Fault.SLOW);
          for (long delay : List.of(1000L, 2000L, 4000L, 8000L, 16_000L)) {
            assertThat(millisToProbe()).isBetween(delay, delay * 5 / 4);
            assertThat(health.finishProbe(true, false)).isFalse();
          }
          millisToProbe();
          assertThat(health.finishProbe(true, false)).isTrue();

          health.eject(PeerHealth.Fault.SLOW);
          assertThat(millisToProbe()).as("after a relapse").isGreaterThanOrEqualTo(32_000);
        });
  }

  @Test
  void theHedgeDelayFollowsTheTypicalLatencyForTheSize() {
    var latencies = new LatencyTracker(Duration.ofMillis(400), Duration.ofSeconds(2));
    assertThat(latencies.hedgeDelay(4096)).hasMillis(800);

    for (int read = 0; read < 20; read++) {
      latencies.record(4096, MILLI);
      latencies.record(1 << 20, 100 * MILLI);
      latencies.record(4 << 20, 900 * MILLI);
    }

    assertThat(latencies.hedgeDelay(4096).toMillis()).isBetween(401L, 402L);
    assertThat(latencies.hedgeDelay(1 << 20).toMillis()).isBetween(599L, 600L);
    assertThat(latencies.hedgeDelay(4 << 20)).hasSeconds(2);
  }
}

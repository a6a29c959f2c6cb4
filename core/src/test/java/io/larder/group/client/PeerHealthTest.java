package io.larder.group.client;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.simulation.Simulator;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.Test;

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

  /** Whether any of these reads gets it found slow, while the others keep the usual pace. */
  private boolean lagsIn(int reads, long everyMillis, long millis, double ratio) {
    boolean lags = false;
    for (int read = 0; read < reads; read++) {
      simulator.advance(Duration.ofMillis(everyMillis));
      health.record(millis * MILLI, ratio);
      lags |= health.lags(1);
    }
    return lags;
  }

  private long millisToProbe() {
    long millis = 0;
    for (; !health.beginProbe(); millis += 10) {
      simulator.advance(Duration.ofMillis(10));
    }
    return millis;
  }

  @Test
  void onlyLastingAndLargeSlownessCounts() {
    simulate(
        () -> {
          assertThat(lagsIn(100, 0, 200, 20)).as("one pause").isFalse();
          assertThat(lagsIn(100, 100, 40, 4)).as("somewhat slower").isFalse();
          assertThat(lagsIn(100, 100, 2, 20)).as("further away").isFalse();
          assertThat(lagsIn(30, 100, 200, 20)).isTrue();
        });
  }

  @Test
  void aSuccessClearsAStrike() {
    simulate(
        () -> {
          assertThat(health.strike()).isFalse();
          health.answered();
          assertThat(health.strike()).isFalse();
          assertThat(health.strike()).isTrue();
        });
  }

  @Test
  void probesBackOffAndAMemberThatStaysSlowGetsATrial() {
    simulate(
        () -> {
          health.setAside(PeerHealth.Fault.SLOW);
          for (long hold : List.of(1000L, 2000L, 4000L, 8000L, 16_000L)) {
            assertThat(millisToProbe()).isBetween(hold, hold * 5 / 4);
            assertThat(health.probed(true, false)).isFalse();
          }
          millisToProbe();
          assertThat(health.probed(true, false)).isTrue();

          health.setAside(PeerHealth.Fault.SLOW);
          assertThat(millisToProbe()).as("after a relapse").isGreaterThanOrEqualTo(32_000);
        });
  }

  @Test
  void deadlinesFollowWhatIsUsualForTheSize() {
    var latencies = new LatencyTracker(Duration.ofMillis(400), Duration.ofSeconds(2));
    assertThat(latencies.deadline(4096)).hasMillis(800);

    for (int read = 0; read < 20; read++) {
      latencies.record(4096, MILLI);
      latencies.record(1 << 20, 100 * MILLI);
      latencies.record(4 << 20, 900 * MILLI);
    }

    assertThat(latencies.deadline(4096).toMillis()).isBetween(401L, 402L);
    assertThat(latencies.deadline(1 << 20).toMillis()).isBetween(599L, 600L);
    assertThat(latencies.deadline(4 << 20)).hasSeconds(2);
  }
}

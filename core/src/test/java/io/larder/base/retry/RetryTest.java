package io.larder.base.retry;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.simulation.Simulator;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.Test;

/** Tests {@link RetryPolicy} and {@link CircuitBreaker} on a simulated clock. */
class RetryTest {

  private static final Duration MAX_DELAY = Duration.ofSeconds(8);

  private static int attemptsOf(Simulator simulator, RetryPolicy policy, boolean isTransient) {
    var busy = new LarderException(Reason.OVERLOADED, "busy");
    var attempts = new AtomicInteger();
    assertThatThrownBy(
            () ->
                policy.call(
                    simulator.test(),
                    _ -> isTransient,
                    () -> {
                      attempts.incrementAndGet();
                      throw busy;
                    }))
        .isSameAs(busy);
    return attempts.get();
  }

  @Test
  void onlyTransientFailuresAreRetried() {
    Simulator.run(
        1,
        simulator -> {
          assertThat(attemptsOf(simulator, RetryPolicy.ofRetries(3), true)).isEqualTo(4);
          assertThat(attemptsOf(simulator, RetryPolicy.ofRetries(3), false)).isEqualTo(1);
        });
  }

  @Test
  void retriesEndWithinOnePauseOfTheTimeout() {
    Simulator.run(
        1,
        simulator -> {
          attemptsOf(
              simulator,
              new RetryPolicy(Integer.MAX_VALUE, Duration.ofSeconds(30))
                  .withMaxPause(Duration.ofSeconds(1)),
              true);
          assertThat(simulator.elapsed()).isBetween(Duration.ofSeconds(30), Duration.ofSeconds(31));
        });
  }

  /** Waits for the next probe, which must be due after this delay and at most a quarter more. */
  private static void assertProbeAfter(
      Simulator simulator, CircuitBreaker<?> breaker, int seconds) {
    simulator.advance(Duration.ofSeconds(seconds).minusNanos(1));
    assertThat(breaker.tryStartProbe()).isFalse();
    simulator.advance(Duration.ofSeconds(seconds).dividedBy(4));
    assertThat(breaker.tryStartProbe()).isTrue();
    assertThat(breaker.tryStartProbe()).as("a second probe at once").isFalse();
  }

  @Test
  void probesSlowDownUntilTheBreakerHasStayedClosedForAWhile() {
    Simulator.run(
        1,
        simulator -> {
          var breaker = new CircuitBreaker<String>(simulator.test(), Duration.ofMinutes(1));
          assertThat(breaker.open("first", 0, MAX_DELAY)).isTrue();
          assertThat(breaker.open("second", 0, MAX_DELAY)).isFalse();
          assertThat(breaker.cause()).isEqualTo("first");
          assertProbeAfter(simulator, breaker, 1);
          breaker.probeFailed(MAX_DELAY);
          assertProbeAfter(simulator, breaker, 2);

          breaker.close();
          assertThat(breaker.cause()).isNull();
          breaker.open("soon again", 0, MAX_DELAY);
          assertProbeAfter(simulator, breaker, 4);
          breaker.probeFailed(Duration.ofSeconds(1));
          assertProbeAfter(simulator, breaker, 1);

          breaker.close();
          breaker.open("a third time", 0, MAX_DELAY);
          assertProbeAfter(simulator, breaker, 8);

          breaker.close();
          simulator.advance(Duration.ofMinutes(1));
          breaker.open("much later", 0, MAX_DELAY);
          assertProbeAfter(simulator, breaker, 1);
        });
  }
}

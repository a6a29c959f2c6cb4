package io.larder.group.client;

import static java.util.Objects.requireNonNull;

import io.larder.base.concurrent.Environment;
import io.larder.base.retry.CircuitBreaker;
import java.time.Duration;
import java.util.Arrays;
import java.util.Locale;
import org.jspecify.annotations.Nullable;

/**
 * One client's record of one member's health: its recent failures and latencies, whether it is
 * ejected, and when to probe it next. {@link OutlierDetector} acts on this record.
 */
public final class PeerHealth {
  /** A member is slow if its reads take more than this many times as long as the other members'. */
  static final int SLOW_FACTOR = 5;

  /**
   * A latency below this never counts as slow, however fast the others are. A member in another
   * zone is not faulty.
   */
  static final Duration MIN_SLOW_LATENCY = Duration.ofMillis(5);

  private static final int MAX_CONSECUTIVE_FAILURES = 2;
  private static final int WINDOW_SIZE = 9;

  /**
   * Slowness must last this long, because a single pause of the member makes all the reads in
   * flight slow.
   */
  private static final Duration MIN_SLOW_DURATION = Duration.ofSeconds(2);

  private static final Duration MAX_FAILING_PROBE_DELAY = Duration.ofSeconds(4);
  private static final Duration MAX_SLOW_PROBE_DELAY = Duration.ofSeconds(32);
  private static final Duration BACKOFF_RESET_AFTER = Duration.ofMinutes(2);

  /**
   * After this long, a slow member is reinstated if it responds at all, because the typical latency
   * may have changed since it was ejected.
   */
  private static final Duration TRIAL_AFTER = Duration.ofMinutes(1);

  /** Why a member is ejected. The names, in lower case, appear in metrics and in status. */
  public enum Fault {
    FAILING,
    SLOW;

    String label() {
      return name().toLowerCase(Locale.ROOT);
    }
  }

  private final Environment env;
  private final double[] ratios = new double[WINDOW_SIZE];
  private final double[] latencyNanos = new double[WINDOW_SIZE];
  private final CircuitBreaker<Fault> breaker;
  private long sampleCount;
  private int consecutiveFailures;
  private int slowChecks;
  private long slowSinceNanos;

  PeerHealth(Environment env) {
    this.env = env;
    this.breaker = new CircuitBreaker<>(env, BACKOFF_RESET_AFTER);
  }

  /** Returns why the member is ejected, or null if it is not. */
  public @Nullable Fault fault() {
    return breaker.cause();
  }

  synchronized void recordSuccess() {
    consecutiveFailures = 0;
  }

  /**
   * Records a failed or late request. Returns whether there have been enough in a row to eject the
   * member.
   */
  synchronized boolean recordFailure() {
    return ++consecutiveFailures >= MAX_CONSECUTIVE_FAILURES;
  }

  /**
   * Records the latency of a cache hit, both in nanoseconds and as a multiple of the group's
   * typical latency.
   */
  synchronized void recordHit(long nanos, double ratio) {
    int index = (int) (sampleCount++ % WINDOW_SIZE);
    latencyNanos[index] = (double) nanos;
    ratios[index] = ratio;
  }

  /**
   * Returns the member's recent median latency as a multiple of the group's typical one, or NaN
   * until there are enough samples.
   */
  synchronized double relativeLatency() {
    return sampleCount < WINDOW_SIZE ? Double.NaN : median(ratios);
  }

  private static double median(double[] values) {
    double[] sorted = values.clone();
    Arrays.sort(sorted);
    return sorted[sorted.length / 2];
  }

  /**
   * Returns whether the member has been much slower than the others for some time. Call this once
   * after each hit.
   */
  synchronized boolean isPersistentlySlow(double othersLatency) {
    if (!(relativeLatency() > SLOW_FACTOR * othersLatency
        && median(latencyNanos) > (double) MIN_SLOW_LATENCY.toNanos())) {
      slowChecks = 0;
      return false;
    }
    long now = env.nanoTime();
    if (slowChecks++ == 0) {
      slowSinceNanos = now;
    }
    return slowChecks > WINDOW_SIZE && now - slowSinceNanos >= MIN_SLOW_DURATION.toNanos();
  }

  /**
   * Ejects the member, and returns false if it already was ejected. A member that is ejected again
   * soon after being reinstated waits longer for its first probe.
   */
  boolean eject(Fault fault) {
    return breaker.open(fault, env.nanoTime(), maxProbeDelay(fault));
  }

  private static Duration maxProbeDelay(Fault fault) {
    return fault == Fault.SLOW ? MAX_SLOW_PROBE_DELAY : MAX_FAILING_PROBE_DELAY;
  }

  /**
   * Returns whether a probe is due. If so, the caller must probe the member and then call {@link
   * #finishProbe}.
   */
  boolean tryStartProbe() {
    return breaker.tryStartProbe();
  }

  /** Records the result of a probe, and returns whether the member has been reinstated. */
  synchronized boolean finishProbe(boolean responded, boolean wasFast) {
    CircuitBreaker.Open<Fault> open = requireNonNull(breaker.state());
    boolean isTrialDue = env.nanoTime() - open.sinceNanos() >= TRIAL_AFTER.toNanos();
    if (!responded || (open.cause() == Fault.SLOW && !wasFast && !isTrialDue)) {
      breaker.probeFailed(maxProbeDelay(open.cause()));
      return false;
    }
    breaker.close();
    sampleCount = 0;
    consecutiveFailures = 0;
    slowChecks = 0;
    return true;
  }
}

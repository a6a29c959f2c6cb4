package io.larder.group.client;

import static java.util.Objects.requireNonNull;

import io.larder.base.concurrent.Environment;
import io.larder.base.retry.CircuitBreaker;
import java.time.Duration;
import java.util.Arrays;
import java.util.Locale;
import org.jspecify.annotations.Nullable;

/** One client's judgement of one member: whether it is set aside, and when to try it again. */
public final class PeerHealth {
  static final int SLOW_FACTOR = 5;

  /** Nobody is slow at this, whatever the others take: a zone away is not a fault. */
  static final Duration ALWAYS_QUICK = Duration.ofMillis(5);

  private static final int STRIKES = 2;
  private static final int WINDOW = 9;

  /** A single pause of the member makes all the reads in flight slow. */
  private static final Duration SLOW_FOR = Duration.ofSeconds(2);

  private static final Duration MAX_FAILING_HOLD = Duration.ofSeconds(4);
  private static final Duration MAX_SLOW_HOLD = Duration.ofSeconds(32);
  private static final Duration FORGIVEN_AFTER = Duration.ofMinutes(2);

  /** What is usual may have changed, so a member that answers at all gets real reads after this. */
  private static final Duration TRIAL_AFTER = Duration.ofMinutes(1);

  /** Why a member is set aside. */
  public enum Fault {
    FAILING,
    SLOW;

    String word() {
      return name().toLowerCase(Locale.ROOT);
    }
  }

  private final Environment env;
  private final double[] ratios = new double[WINDOW];
  private final double[] times = new double[WINDOW];
  private final CircuitBreaker<Fault> breaker;
  private long samples;
  private int strikes;
  private int slowVerdicts;
  private long slowSinceNanos;

  PeerHealth(Environment env) {
    this.env = env;
    this.breaker = new CircuitBreaker<>(env, FORGIVEN_AFTER);
  }

  public @Nullable Fault fault() {
    return breaker.cause();
  }

  synchronized void answered() {
    strikes = 0;
  }

  /** Counts a failure or a lost race. Returns whether there have been too many in a row. */
  synchronized boolean strike() {
    return ++strikes >= STRIKES;
  }

  /** Records a read from its cache: the time, and that as a multiple of the group's usual time. */
  synchronized void record(long nanos, double ratio) {
    int slot = (int) (samples++ % WINDOW);
    times[slot] = (double) nanos;
    ratios[slot] = ratio;
  }

  /** Its recent times as a multiple of the usual; NaN until it has enough of them. */
  synchronized double pace() {
    return samples < WINDOW ? Double.NaN : median(ratios);
  }

  private static double median(double[] values) {
    double[] sorted = values.clone();
    Arrays.sort(sorted);
    return sorted[sorted.length / 2];
  }

  /** Asked after each read. Returns whether it has been far behind this pace for a while. */
  synchronized boolean lags(double othersPace) {
    if (!(pace() > SLOW_FACTOR * othersPace && median(times) > (double) ALWAYS_QUICK.toNanos())) {
      slowVerdicts = 0;
      return false;
    }
    long now = env.nanoTime();
    if (slowVerdicts++ == 0) {
      slowSinceNanos = now;
    }
    return slowVerdicts > WINDOW && now - slowSinceNanos >= SLOW_FOR.toNanos();
  }

  /** Returns false if it was set aside already. One that relapses waits longer each time. */
  boolean setAside(Fault why) {
    return breaker.open(why, env.nanoTime(), maxProbeDelay(why));
  }

  private static Duration maxProbeDelay(Fault fault) {
    return fault == Fault.SLOW ? MAX_SLOW_HOLD : MAX_FAILING_HOLD;
  }

  /** Returns whether the caller is to probe it now, and then to call {@link #probed}. */
  boolean beginProbe() {
    return breaker.tryStartProbe();
  }

  /** Returns whether it is taken back. */
  synchronized boolean probed(boolean answered, boolean wasQuick) {
    CircuitBreaker.Open<Fault> open = requireNonNull(breaker.state());
    boolean isTrialDue = env.nanoTime() - open.sinceNanos() >= TRIAL_AFTER.toNanos();
    if (!answered || (open.cause() == Fault.SLOW && !wasQuick && !isTrialDue)) {
      breaker.probeFailed(maxProbeDelay(open.cause()));
      return false;
    }
    breaker.close();
    samples = 0;
    strikes = 0;
    slowVerdicts = 0;
    return true;
  }
}

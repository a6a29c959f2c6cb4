package io.larder.base.retry;

import io.larder.base.concurrent.Environment;
import java.time.Duration;
import org.jspecify.annotations.Nullable;

/**
 * Stops calls to something that is failing, such as a cache disk, a member of a group or a bucket.
 * The breaker's owner decides when to open it, and sends the probes. This class holds the state,
 * and says when the next probe is due.
 *
 * <p>Only a probe can find that the fault is over, so no user's request is risked on a trial. The
 * delay before a probe doubles after each failed probe, and also when the breaker opens again soon
 * after it was closed.
 *
 * @param <C> the type that describes why the breaker is open
 */
public final class CircuitBreaker<C> {
  private static final Duration FIRST_DELAY = Duration.ofSeconds(1);

  /** The state of a breaker that is open. */
  public record Open<C>(C cause, long sinceNanos) {}

  private final Environment env;
  private final Duration resetAfter;
  private volatile @Nullable Open<C> open;
  private long closedNanos;
  private long delayNanos;
  private long delayAtOpenNanos;
  private long nextProbeNanos;
  private boolean isProbing;

  /**
   * @param resetAfter how long the breaker must stay closed before earlier faults stop lengthening
   *     the delay
   */
  public CircuitBreaker(Environment env, Duration resetAfter) {
    this.env = env;
    this.resetAfter = resetAfter;
  }

  /** Returns the state of the open breaker, or null if it is closed. This takes no lock. */
  public @Nullable Open<C> state() {
    return open;
  }

  public @Nullable C cause() {
    Open<C> state = open;
    return state == null ? null : state.cause();
  }

  /**
   * Opens the breaker for a fault that began at this time. Returns false if it was already open.
   */
  public synchronized boolean open(C cause, long sinceNanos, Duration maxDelay) {
    if (open != null) {
      return false;
    }
    boolean isRelapse = env.nanoTime() - closedNanos < resetAfter.toNanos();
    // Failed probes may have had a lower limit than this, and must not undo earlier relapses.
    delayNanos = isRelapse ? Math.max(delayNanos, delayAtOpenNanos) : 0;
    open = new Open<>(cause, sinceNanos);
    scheduleProbe(maxDelay);
    delayAtOpenNanos = delayNanos;
    return true;
  }

  /**
   * Returns whether a probe is due. If so, the caller must probe, and then call {@link #close} or
   * {@link #probeFailed}.
   */
  public synchronized boolean tryStartProbe() {
    boolean isDue = open != null && !isProbing && env.nanoTime() - nextProbeNanos >= 0;
    isProbing |= isDue;
    return isDue;
  }

  public synchronized void probeFailed(Duration maxDelay) {
    isProbing = false;
    scheduleProbe(maxDelay);
  }

  /** The jitter keeps many clients from probing one server at the same moment. */
  private void scheduleProbe(Duration maxDelay) {
    delayNanos = Math.clamp(2 * delayNanos, FIRST_DELAY.toNanos(), maxDelay.toNanos());
    nextProbeNanos = env.nanoTime() + delayNanos + env.random().nextLong(delayNanos / 4);
  }

  public synchronized void close() {
    if (open != null) {
      open = null;
      isProbing = false;
      closedNanos = env.nanoTime();
    }
  }
}

package io.larder.base.retry;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import java.time.Duration;

/** Tracks the attempts of one call under a {@link RetryPolicy}. It is not thread-safe. */
public final class Backoff {
  private final Environment env;
  private final RetryPolicy policy;
  private int failures;
  private long firstFailureNanos;
  private long pauseMillis;

  Backoff(Environment env, RetryPolicy policy) {
    this.env = env;
    this.policy = policy;
    this.pauseMillis = policy.firstPause().toMillis();
  }

  /**
   * Call this after a failure. It sleeps until the next attempt is due, or returns false
   * immediately if the policy allows no more attempts.
   */
  public boolean pause() {
    long now = env.nanoTime();
    if (failures == 0) {
      firstFailureNanos = now;
    }
    if (failures++ >= policy.retries() || now - firstFailureNanos >= policy.timeout().toNanos()) {
      return false;
    }
    env.sleep(Duration.ofMillis(env.random().nextLong(pauseMillis / 2, pauseMillis)));
    pauseMillis = Math.min(2 * pauseMillis, policy.maxPause().toMillis());
    return true;
  }

  /** As {@link #pause}, but throws the failure if the policy allows no more attempts. */
  public void pauseOrThrow(LarderException failure) {
    if (!pause()) {
      throw failure;
    }
  }
}

package io.larder.base.retry;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import java.time.Duration;

/** The attempts of one call under a {@link RetryPolicy}. One thread uses it at a time. */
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

  /** Waits for the next attempt after a failure. Returns false at once if there is to be none. */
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

  /** As {@link #pause}, but throws the failure if there is to be no other attempt. */
  public void pauseOrThrow(LarderException failure) {
    if (!pause()) {
      throw failure;
    }
  }
}

package io.larder.base.concurrent;

import java.time.Duration;
import java.util.function.LongSupplier;

/**
 * Limits the combined bandwidth of its callers. It allows a burst of one second's worth of bytes.
 */
public final class RateLimiter {
  private static final long BURST_NANOS = Duration.ofSeconds(1).toNanos();

  private final Environment env;
  private final LongSupplier megabitsPerSecond;
  private long nextFreeNanos;

  /** A rate of 0 means no limit. */
  public RateLimiter(Environment env, LongSupplier megabitsPerSecond) {
    this.env = env;
    this.nextFreeNanos = env.nanoTime() - BURST_NANOS;
    this.megabitsPerSecond = megabitsPerSecond;
  }

  /** Waits until the rate allows these bytes to be transferred. */
  public void acquire(long bytes) {
    long rate = megabitsPerSecond.getAsLong();
    if (rate <= 0) {
      return;
    }
    long waitNanos;
    synchronized (this) {
      long now = env.nanoTime();
      waitNanos = Math.max(nextFreeNanos - now, -BURST_NANOS) + bytes * 8000 / rate;
      nextFreeNanos = now + waitNanos;
    }
    env.sleep(Duration.ofNanos(Math.max(0, waitNanos)));
  }
}

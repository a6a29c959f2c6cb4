package io.larder.base.concurrent;

import java.time.Duration;
import java.util.function.LongSupplier;

/** Holds its callers to a number of bytes a second, together. A second's worth may come at once. */
public final class RateLimiter {
  private static final long BURST_NANOS = Duration.ofSeconds(1).toNanos();

  private final Environment env;
  private final LongSupplier megabitsPerSecond;
  private long paidUntilNanos;

  /** A rate of 0 is no limit. */
  public RateLimiter(Environment env, LongSupplier megabitsPerSecond) {
    this.env = env;
    this.paidUntilNanos = env.nanoTime() - BURST_NANOS;
    this.megabitsPerSecond = megabitsPerSecond;
  }

  /** Waits until these bytes may go. */
  public void take(long bytes) {
    long rate = megabitsPerSecond.getAsLong();
    if (rate <= 0) {
      return;
    }
    long waitNanos;
    synchronized (this) {
      long now = env.nanoTime();
      waitNanos = Math.max(paidUntilNanos - now, -BURST_NANOS) + bytes * 8000 / rate;
      paidUntilNanos = now + waitNanos;
    }
    env.sleep(Duration.ofNanos(Math.max(0, waitNanos)));
  }
}

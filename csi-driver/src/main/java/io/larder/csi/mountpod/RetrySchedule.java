package io.larder.csi.mountpod;

import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.Collections;
import java.util.List;

/**
 * Says when to try something again, for a loop that has other work and so cannot sleep. The pauses
 * double up to a limit. Each is shortened at random by up to a quarter, so that nodes which saw the
 * same failure do not call the API server together. It is not thread-safe.
 */
public final class RetrySchedule {
  private final Environment env;
  private final Duration firstPause;
  private final Duration maxPause;
  private Duration pause;
  private long dueNanos;

  /** The first attempt is due at once. */
  public RetrySchedule(Environment env, Duration firstPause, Duration maxPause) {
    this.env = env;
    this.firstPause = firstPause;
    this.maxPause = maxPause;
    this.pause = firstPause;
    this.dueNanos = env.nanoTime();
  }

  public boolean isDue() {
    return env.nanoTime() - dueNanos >= 0;
  }

  /** Starts the next pause, and returns its length. */
  public Duration postpone() {
    long nanos = pause.toNanos() - env.random().nextLong(pause.toNanos() / 4);
    dueNanos = env.nanoTime() + nanos;
    pause = Collections.min(List.of(maxPause, pause.multipliedBy(2)));
    return Duration.ofNanos(nanos);
  }

  public void reset() {
    pause = firstPause;
    dueNanos = env.nanoTime();
  }
}

package io.larder.base.retry;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import java.time.Duration;

/** Pauses between the attempts of one call: doubling, with jitter, and bounded in number. */
public final class Backoff {
  private static final long FIRST_PAUSE_MILLIS = 50;
  private static final Duration MAX_PAUSE = Duration.ofSeconds(10);

  private final Environment env;
  private final long maxPauseMillis;

  private int retriesLeft;
  private long pauseMillis = FIRST_PAUSE_MILLIS;

  public Backoff(Environment env, int retries) {
    this(env, retries, MAX_PAUSE);
  }

  public Backoff(Environment env, int retries, Duration maxPause) {
    this.env = env;
    this.retriesLeft = retries;
    this.maxPauseMillis = maxPause.toMillis();
  }

  /** Waits for the next attempt, or throws the last attempt's failure if none is left. */
  public void pauseOrThrow(LarderException failure) {
    if (retriesLeft-- <= 0) {
      throw failure;
    }
    env.sleep(Duration.ofMillis(env.random().nextLong(pauseMillis / 2, pauseMillis)));
    pauseMillis = Math.min(2 * pauseMillis, maxPauseMillis);
  }
}

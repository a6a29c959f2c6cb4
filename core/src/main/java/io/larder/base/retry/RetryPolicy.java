package io.larder.base.retry;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.function.Predicate;
import java.util.function.Supplier;

/**
 * How often and for how long a failed call is retried. Retries end at whichever limit comes first.
 * The pause between attempts doubles from {@code firstPause} up to {@code maxPause}, with jitter.
 *
 * <p>A library's retry policy is not used because the pauses must run on the {@link Environment}'s
 * clock, which the simulations replace.
 *
 * @param retries the number of attempts after the first
 * @param timeout the time limit, counted from the first failure
 */
public record RetryPolicy(int retries, Duration timeout, Duration firstPause, Duration maxPause) {
  private static final Duration FIRST_PAUSE = Duration.ofMillis(50);
  private static final Duration MAX_PAUSE = Duration.ofSeconds(10);

  public RetryPolicy(int retries, Duration timeout) {
    this(retries, timeout, FIRST_PAUSE, MAX_PAUSE);
  }

  public static RetryPolicy ofRetries(int retries) {
    return new RetryPolicy(retries, Duration.ofDays(1));
  }

  public RetryPolicy withAtMostRetries(int limit) {
    return new RetryPolicy(Math.min(retries, limit), timeout, firstPause, maxPause);
  }

  public RetryPolicy withPauses(Duration first, Duration max) {
    return new RetryPolicy(retries, timeout, first, max);
  }

  public RetryPolicy withMaxPause(Duration max) {
    return withPauses(firstPause, max);
  }

  /** Starts counting the attempts of one call, for a caller that has its own loop. */
  public Backoff begin(Environment env) {
    return new Backoff(env, this);
  }

  /** Calls until it succeeds, fails for a reason that is not transient, or reaches a limit. */
  public <T> T call(Environment env, Predicate<LarderException> isTransient, Supplier<T> call) {
    Backoff backoff = begin(env);
    while (true) {
      try {
        return call.get();
      } catch (LarderException e) {
        if (!isTransient.test(e)) {
          throw e;
        }
        backoff.pauseOrThrow(e);
      }
    }
  }
}

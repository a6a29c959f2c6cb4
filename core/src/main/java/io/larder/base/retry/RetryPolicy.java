package io.larder.base.retry;

import java.time.Duration;

/** How long a call is repeated: until either bound is reached. */
public record RetryPolicy(int retries, Duration timeout) {
  public static RetryPolicy ofRetries(int retries) {
    return new RetryPolicy(retries, Duration.ofDays(1));
  }
}

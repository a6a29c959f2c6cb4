package io.larder.objectstore.http;

import io.larder.config.Units;
import java.time.Duration;

/**
 * Gives a request that sends or copies many bytes its timeouts once for each 8 MiB. That includes
 * the limit on silence, because a server may say nothing while it copies or stores them.
 *
 * <p>The factor belongs to the calling thread, since the clouds' libraries lie between a store and
 * its {@link HttpClient}, and pass no such value on.
 */
public final class ScaledTimeouts {
  private static final long BYTES_PER_TIMEOUT = 8 * Units.MIB;
  private static final ScopedValue<Long> FACTOR = ScopedValue.newInstance();

  private ScaledTimeouts() {}

  /** Scales the timeouts of the requests that {@code request} sends on this thread. */
  public static <T, X extends Exception> T call(long bytes, ScopedValue.CallableOp<T, X> request)
      throws X {
    return bytes <= BYTES_PER_TIMEOUT
        ? request.call()
        : ScopedValue.where(FACTOR, Math.ceilDiv(bytes, BYTES_PER_TIMEOUT)).call(request);
  }

  /** Returns the timeout as it applies to the current thread. */
  public static Duration scale(Duration timeout) {
    return FACTOR.isBound() ? timeout.multipliedBy(FACTOR.get()) : timeout;
  }
}

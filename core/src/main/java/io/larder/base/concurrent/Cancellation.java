package io.larder.base.concurrent;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.time.Duration;

/**
 * Ends a call whose caller no longer wants the result. Unlike an interrupt, it acts only where the
 * call has asked to be {@link #check checked}, so it cannot close a channel or fail shared work.
 */
public final class Cancellation {
  /** How often a wait that can be cancelled looks. */
  public static final Duration CHECK_EVERY = Duration.ofMillis(250);

  private static final ScopedValue<Cancellation> CURRENT = ScopedValue.newInstance();

  private volatile boolean isCancelled;

  /** Runs the call on this thread. */
  public void run(Runnable call) {
    ScopedValue.where(CURRENT, this).run(call);
  }

  public void cancel() {
    isCancelled = true;
  }

  /** Throws if this thread is running a call that was cancelled. */
  public static void check() {
    if (CURRENT.isBound() && CURRENT.get().isCancelled) {
      throw new LarderException(Reason.CANCELLED, "the caller no longer waits");
    }
  }
}

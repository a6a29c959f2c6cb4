package io.larder.base.concurrent;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.time.Duration;

/**
 * Cancels a call whose caller no longer needs the result. Unlike an interrupt, it takes effect only
 * where the code calls {@link #check}, so it cannot close a channel or fail work that other callers
 * share.
 */
public final class Cancellation {
  /** How often a cancellable wait should call {@link #check}. */
  public static final Duration CHECK_EVERY = Duration.ofMillis(250);

  private static final ScopedValue<Cancellation> CURRENT = ScopedValue.newInstance();

  private volatile boolean isCancelled;

  /** Runs the call on this thread, where {@link #cancel} can cancel it. */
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

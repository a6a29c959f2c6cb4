package io.larder.base;

import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;

/**
 * Waits that have no timeout. Threads, timers and all other waits are the {@link Environment}'s.
 */
public final class Threads {
  private Threads() {}

  /** Waits for the result, and throws a failure as it was thrown. */
  public static <T> T join(CompletableFuture<T> future) {
    try {
      return future.join();
    } catch (CompletionException e) {
      throw e.getCause() instanceof RuntimeException cause ? cause : e;
    }
  }
}

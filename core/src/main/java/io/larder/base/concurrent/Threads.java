package io.larder.base.concurrent;

import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import org.slf4j.LoggerFactory;

/**
 * What threads need beside an {@link Environment}: waits with no timeout, and a log of failures.
 */
public final class Threads {
  private static final Duration RESTART_PAUSE = Duration.ofSeconds(1);

  private Threads() {}

  /** Returns whether the task ended well. Not even an {@link Error} ends the calling thread. */
  static boolean runAndLog(String name, Runnable task) {
    try {
      task.run();
      return true;
    } catch (RuntimeException | Error e) {
      LoggerFactory.getLogger(Threads.class).error("{} failed", name, e);
      return false;
    }
  }

  static void repeatUntilItReturns(Environment env, String name, Runnable loop) {
    while (!runAndLog(name, loop)) {
      env.sleep(RESTART_PAUSE);
    }
  }

  /** Waits for the result, and throws a failure as it was thrown. */
  public static <T> T join(CompletableFuture<T> future) {
    try {
      return future.join();
    } catch (CompletionException e) {
      throw e.getCause() instanceof RuntimeException cause ? cause : e;
    }
  }
}

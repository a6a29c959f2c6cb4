package io.larder.base.concurrent;

import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import org.slf4j.LoggerFactory;

/**
 * Helpers for threads that need no {@link Environment}: waiting without a timeout, and logging the
 * failures of background tasks.
 */
public final class Threads {
  private static final Duration RESTART_PAUSE = Duration.ofSeconds(1);

  private Threads() {}

  /**
   * Runs the task, and returns whether it succeeded. Any failure is logged, even an {@link Error}.
   */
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

  /** Waits for the result. If the future failed, this throws the original exception, unwrapped. */
  public static <T> T join(CompletableFuture<T> future) {
    try {
      return future.join();
    } catch (CompletionException e) {
      throw e.getCause() instanceof RuntimeException cause ? cause : e;
    }
  }
}

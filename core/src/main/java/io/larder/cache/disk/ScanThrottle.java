package io.larder.cache.disk;

import io.larder.base.concurrent.Environment;
import io.larder.os.Posix;
import java.time.Duration;

/** Spaces out a pass over the whole cache so that it takes about a hundredth of one thread. */
final class ScanThrottle {
  private static final int REST_PER_WORK = 100;
  private static final Duration LONGEST_REST = Duration.ofHours(1);

  private final Environment env;
  private final Duration shortestRest;
  private long dueNanos;

  ScanThrottle(Environment env, Duration shortestRest) {
    this.env = env;
    this.dueNanos = env.nanoTime();
    this.shortestRest = shortestRest;
  }

  boolean isDue() {
    return env.nanoTime() - dueNanos >= 0;
  }

  /** Counts the thread's own processor time, so that a disk that hung does not put off the next. */
  void run(Runnable pass) {
    long startNanos = env.nanoTime();
    long startCpuNanos = Posix.threadNanos();
    pass.run();
    // No more than the time that has passed, which on a simulated clock is none.
    long workNanos = Math.min(Posix.threadNanos() - startCpuNanos, env.nanoTime() - startNanos);
    dueNanos =
        env.nanoTime()
            + Math.clamp(REST_PER_WORK * workNanos, shortestRest.toNanos(), LONGEST_REST.toNanos());
  }
}

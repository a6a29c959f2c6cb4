package io.larder.cache.disk;

import io.larder.base.concurrent.Environment;
import io.larder.os.Posix;
import java.time.Duration;

/** Spaces out repeated passes over the whole cache, so that they use about 1% of one thread. */
final class ScanThrottle {
  private static final int PAUSE_PER_WORK = 100;
  private static final Duration MAX_PAUSE = Duration.ofHours(1);

  private final Environment env;
  private final Duration minPause;
  private long dueNanos;

  ScanThrottle(Environment env, Duration minPause) {
    this.env = env;
    this.dueNanos = env.nanoTime();
    this.minPause = minPause;
  }

  boolean isDue() {
    return env.nanoTime() - dueNanos >= 0;
  }

  /**
   * Runs a pass and schedules the next. The delay depends on the thread's processor time and not on
   * elapsed time, so that a disk that hung does not postpone the next pass.
   */
  void run(Runnable pass) {
    long startNanos = env.nanoTime();
    long startCpuNanos = Posix.threadNanos();
    pass.run();
    // The work is capped at the elapsed time, which is zero on a simulated clock.
    long workNanos = Math.min(Posix.threadNanos() - startCpuNanos, env.nanoTime() - startNanos);
    dueNanos =
        env.nanoTime()
            + Math.clamp(PAUSE_PER_WORK * workNanos, minPause.toNanos(), MAX_PAUSE.toNanos());
  }
}

package io.larder.backend.bucket.listing;

import io.larder.backend.bucket.ObjectKeys;
import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.HashSet;
import java.util.Set;

/**
 * Limits how many subdirectories of one parent a run of {@code stat} calls refreshes. Without it,
 * {@code ls -l} after {@code find} would list every subdirectory again, one after another.
 */
final class RefreshLimit {
  static final int MAX_SIBLINGS = 32;

  /** A run ends when no further subdirectory was refreshed for this long. */
  private static final Duration PAUSE = Duration.ofSeconds(1);

  private static final int MAX_PARENTS = 256;

  private static final class Run {
    final Set<String> refreshed = new HashSet<>();
    volatile long lastNanos;
  }

  private final Environment env;
  private final LruMap<Run> runsByParent = new LruMap<>(MAX_PARENTS, _ -> 1);

  RefreshLimit(Environment env) {
    this.env = env;
  }

  /** Runs a directory's refresh, unless too many of its siblings have just had theirs. */
  void run(String directory, Runnable refresh) {
    Run run = runsByParent.get(ObjectKeys.directoryOf(directory), Run::new);
    boolean isNew;
    synchronized (run) {
      if (env.nanoTime() - run.lastNanos > PAUSE.toNanos()) {
        run.refreshed.clear();
      }
      isNew = !run.refreshed.contains(directory);
      if (isNew && run.refreshed.size() == MAX_SIBLINGS) {
        return;
      } else if (isNew) {
        run.refreshed.add(directory);
        run.lastNanos = env.nanoTime();
      }
    }
    refresh.run();
    if (isNew) {
      // The wait for the bucket is no pause.
      run.lastNanos = env.nanoTime();
    }
  }

  /** Stops counting a directory, so that a program which lists each one is never limited. */
  void release(String directory) {
    Run run = runsByParent.get(ObjectKeys.directoryOf(directory));
    if (run != null) {
      synchronized (run) {
        run.refreshed.remove(directory);
      }
    }
  }
}

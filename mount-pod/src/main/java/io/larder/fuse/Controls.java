package io.larder.fuse;

import io.larder.audit.Inspection;
import io.larder.staging.Staging;
import io.larder.warmup.WarmTarget;
import java.util.Set;

/** What the front end needs of the process round it, mostly for calls through {@code .control}. */
public interface Controls {
  WarmTarget warmTarget();

  /** Has staged blocks uploaded without delay, and says what is left. */
  Staging.Backlog hurryUploads();

  Inspection inspect(long inode);

  /** Starts the process of a {@link Notifier}. */
  Process startNotifier();

  /** Those of the threads that a signal is ending. It never waits, and may be one call behind. */
  Set<Integer> killedAmong(Set<Integer> callers);
}

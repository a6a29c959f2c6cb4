package io.larder.fuse.control;

import io.larder.backend.volume.check.InodeInfo;
import io.larder.backend.volume.staging.Staging;
import io.larder.fuse.invalidation.Notifier;
import io.larder.warmup.WarmupContext;
import java.util.Set;

/** What the front end needs of the process round it, mostly for calls through {@code .control}. */
public interface ServerControls {
  WarmupContext warmTarget();

  /** Has staged blocks uploaded without delay, and says what is left. */
  Staging.Backlog hurryUploads();

  InodeInfo inspect(long inode);

  /** Starts the process of a {@link Notifier}. */
  Process startNotifier();

  /** Those of the threads that a signal is ending. It never waits, and may be one call behind. */
  Set<Integer> killedAmong(Set<Integer> callers);
}

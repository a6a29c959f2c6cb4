package io.larder.fuse.control;

import io.larder.backend.volume.check.InodeInfo;
import io.larder.backend.volume.staging.Staging;
import io.larder.fuse.invalidation.Notifier;
import io.larder.handover.claims.ClaimChannel;
import io.larder.warmup.WarmupContext;
import java.util.Set;

/**
 * What the FUSE server needs from the rest of its process, mostly to answer calls through {@code
 * .control}.
 */
public interface ServerControls {
  /** Returns the context for warming the local cache, which also leads to that of the group. */
  WarmupContext warmupContext();

  /** Starts uploading all staged blocks now, and returns what is left. */
  Staging.Backlog expediteUploads();

  InodeInfo inspect(long inode);

  /** Starts the child process of a {@link Notifier}. It inherits standard output only. */
  Process startNotifier();

  /**
   * Returns those of the threads that a signal is killing. It never waits, so it may return the
   * result of the call before.
   */
  Set<Integer> killedAmong(Set<Integer> callers);

  ClaimChannel claims();

  /** Returns the threads of the FD store that make calls on the mount. It never waits. */
  Set<Integer> fdStoreThreads();
}

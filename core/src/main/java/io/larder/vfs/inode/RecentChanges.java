package io.larder.vfs.inode;

import io.larder.base.concurrent.Environment;
import java.util.concurrent.atomic.AtomicLongArray;

/**
 * The time at which each inode was last known to change, so that results which were fetched before
 * a change are not used after it. Inodes share a fixed number of cells, and a collision only costs
 * one more fetch.
 */
public final class RecentChanges {
  private static final int CELLS = 1 << 14;

  private final Environment env;
  private final long originNanos;
  private final AtomicLongArray changedAt = new AtomicLongArray(CELLS);

  public RecentChanges(Environment env) {
    this.env = env;
    this.originNanos = env.nanoTime() - 1;
  }

  /** Records a change. Call this after the change has been made. */
  public void record(long inode) {
    changedAt.accumulateAndGet((int) inode & (CELLS - 1), env.nanoTime() - originNanos, Math::max);
  }

  public boolean isChangedSince(long inode, long nanos) {
    return changedAt.get((int) inode & (CELLS - 1)) >= nanos - originNanos;
  }
}

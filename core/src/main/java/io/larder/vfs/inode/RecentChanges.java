package io.larder.vfs.inode;

import io.larder.base.concurrent.Environment;
import java.util.concurrent.atomic.AtomicLongArray;

/**
 * When this mount last changed each inode, so that what was fetched before is not shown after.
 * Inodes share a fixed number of cells, and a collision costs one more fetch.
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

  /** To be called once the change has been made. */
  public void record(long inode) {
    changedAt.accumulateAndGet((int) inode & (CELLS - 1), env.nanoTime() - originNanos, Math::max);
  }

  public boolean isChangedSince(long inode, long nanos) {
    return changedAt.get((int) inode & (CELLS - 1)) >= nanos - originNanos;
  }
}

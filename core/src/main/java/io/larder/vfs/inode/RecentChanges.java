package io.larder.vfs.inode;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.TimeTable;

/**
 * The time at which each inode was last known to change, so that results which were fetched before
 * a change are not used after it. Inodes share a fixed number of cells, and a collision only costs
 * one more fetch.
 */
public final class RecentChanges {
  private static final int CELLS = 1 << 14;

  private final TimeTable changedAt;

  public RecentChanges(Environment env) {
    this.changedAt = new TimeTable(env, CELLS, env.nanoTime() - 1);
  }

  /** Records a change. Call this after the change has been made. */
  public void record(long inode) {
    changedAt.recordNow(inode);
  }

  public boolean isChangedSince(long inode, long nanos) {
    return changedAt.lastNanos(inode) - nanos >= 0;
  }
}

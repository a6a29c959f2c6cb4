package io.larder.vfs.spi;

import java.util.List;

/**
 * Is notified of the changes that any client makes to inodes. A single thread makes all calls, so
 * they must not block.
 */
public interface InodeWatcher {
  /**
   * Reports that these inodes may have changed. Creating, moving or removing a name also changes
   * the inode that it names.
   */
  void changed(List<Long> inodes);

  /**
   * Reports that every change between the last {@link #lostTrack} and this time has been delivered.
   */
  void caughtUp(long nanos);

  /**
   * Reports that changes may have been missed, and that more may be missed until the next {@link
   * #caughtUp}.
   */
  void lostTrack();
}

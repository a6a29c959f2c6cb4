package io.larder.vfs.spi;

import java.util.List;

/** Hears of all clients' changes to inodes. One thread makes the calls, and none may wait. */
public interface InodeWatcher {
  /** These may have changed. Making, moving or removing a name changes its inode too. */
  void changed(List<Long> inodes);

  /** Every change since the last {@link #lostTrack}, and up to this time, has been told. */
  void caughtUp(long nanos);

  /** Changes may have gone untold, and may until the next {@link #caughtUp}. */
  void lostTrack();
}

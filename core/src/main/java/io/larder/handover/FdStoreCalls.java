package io.larder.handover;

import io.larder.os.Posix;
import java.time.Duration;

/**
 * The calls that a keeper makes on its own mount. A process cannot end while a thread of it waits
 * for a server, and a keeper that cannot end cannot be replaced. So servers never let such a call
 * wait out an outage. They know it by its group, as they may not see the keeper's processes.
 */
public final class FdStoreCalls {
  /** After this a server fails the call. */
  public static final Duration TIMEOUT = Duration.ofSeconds(7);

  public static final int GROUP = 0x4c415244;

  private FdStoreCalls() {}

  /** For a thread that does nothing else. It has no effect unless the process is root's. */
  public static void markThisThread() {
    Posix.setFileSystemGroup(GROUP);
  }

  public static boolean includes(int uid, int gid) {
    return uid == 0 && gid == GROUP;
  }
}

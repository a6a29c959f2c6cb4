package io.larder.handover;

import io.larder.os.Posix;
import java.time.Duration;

/**
 * Identifies the file system calls that an FD store's process makes on its own mount. A process
 * cannot exit while one of its threads waits for a FUSE reply, and an FD store that cannot exit
 * cannot be replaced. Servers therefore fail such a call after a timeout, instead of letting it
 * wait until an outage ends. They recognize the call by its group id, because the FD store's
 * processes may not be visible in their PID namespace.
 */
public final class FdStoreCalls {
  /** How long a server lets such a call wait before it fails the call. */
  public static final Duration TIMEOUT = Duration.ofSeconds(7);

  /** The file system group id that marks the calls. It is "LARD" in ASCII. */
  public static final int GROUP = 0x4c415244;

  private FdStoreCalls() {}

  /**
   * Marks all further calls of this thread, which should do no other work. This has no effect
   * unless the process runs as root.
   */
  public static void markThisThread() {
    Posix.setFileSystemGroup(GROUP);
  }

  public static boolean isMarked(int uid, int gid) {
    return uid == 0 && gid == GROUP;
  }
}

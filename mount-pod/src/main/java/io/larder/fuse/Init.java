package io.larder.fuse;

import io.larder.os.Errno;
import io.larder.os.Mounts;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Agrees with the kernel on what the connection can do. We take only what it offers. */
final class Init {
  private static final int MAJOR = 7;
  private static final int MINOR = 31;

  /** Linux 3.15; every layout that we write has been fixed since. */
  private static final int OLDEST_MINOR = 23;

  private static final int ASYNC_READ = 1;
  private static final int AUTO_INVAL_DATA = 1 << 12;
  private static final int DO_READDIRPLUS = 1 << 13;
  private static final int ASYNC_DIO = 1 << 15;
  private static final int PARALLEL_DIROPS = 1 << 18;
  private static final int POSIX_ACL = 1 << 20;
  private static final int MAX_PAGES = 1 << 22;
  private static final int CACHE_SYMLINKS = 1 << 23;

  private static final Logger LOG = LoggerFactory.getLogger(Init.class);
  private static final int PAGE_BYTES = 4096;

  /** Reads of the page cache are background requests. Some threads stay free for the others. */
  private static final short MAX_BACKGROUND = SharedState.SLOTS * 7 / 8;

  private Init() {}

  static void answer(Request request, Responder responder, boolean withAcls) {
    int minor = request.intAt(4);
    int offered = request.intAt(12);
    if (request.intAt(0) != MAJOR
        || minor < OLDEST_MINOR
        || (withAcls && (offered & POSIX_ACL) == 0)) {
      LOG.error("the kernel's FUSE, version {}.{}, is too old", request.intAt(0), minor);
      responder.sendError(request, Errno.EINVAL);
      return;
    }
    int wanted =
        ASYNC_READ
            | AUTO_INVAL_DATA
            | DO_READDIRPLUS
            | ASYNC_DIO
            | PARALLEL_DIROPS
            | MAX_PAGES
            | CACHE_SYMLINKS
            | (withAcls ? POSIX_ACL : 0);
    // The kernel takes the smaller of our read-ahead and the mount's own, which was set in sysfs.
    responder
        .body()
        .putInt(MAJOR)
        .putInt(Math.min(MINOR, minor))
        .putInt(Integer.MAX_VALUE)
        .putInt(wanted & offered)
        .putShort(MAX_BACKGROUND)
        .putShort(MAX_BACKGROUND)
        .putInt(SharedState.MAX_WRITE_BYTES)
        .putInt(1)
        .putShort((short) (Mounts.MAX_READ_BYTES / PAGE_BYTES))
        .put(new byte[34]);
    responder.send(request);
  }
}

package io.larder.fuse.protocol;

import io.larder.fuse.recovery.SharedState;
import io.larder.os.Errno;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Agrees with the kernel on what the connection can do. We take only what it offers. */
public final class InitHandshake {
  public static final int SETXATTR_EXT = 1 << 29;
  private static final int MAJOR = 7;
  private static final int MINOR = 33;

  /** Linux 3.15; every layout that we write has been fixed since. */
  private static final int OLDEST_MINOR = 23;

  private static final int ASYNC_READ = 1;
  private static final int POSIX_LOCKS = 1 << 1;
  private static final int BIG_WRITES = 1 << 5;
  private static final int DONT_MASK = 1 << 6;
  private static final int FLOCK_LOCKS = 1 << 10;
  private static final int AUTO_INVAL_DATA = 1 << 12;
  private static final int DO_READDIRPLUS = 1 << 13;
  private static final int ASYNC_DIO = 1 << 15;
  private static final int WRITEBACK_CACHE = 1 << 16;
  private static final int PARALLEL_DIROPS = 1 << 18;
  private static final int POSIX_ACL = 1 << 20;
  private static final int MAX_PAGES = 1 << 22;
  private static final int CACHE_SYMLINKS = 1 << 23;

  private static final int MORE_FLAGS = 1 << 30;

  /**
   * Among the further flags, from Linux 6.6: a handle that bypasses the page cache can be mapped.
   */
  private static final int DIRECT_IO_ALLOW_MMAP = 1 << 4;

  private static final Logger LOG = LoggerFactory.getLogger(InitHandshake.class);
  private static final int PAGE_BYTES = 4096;

  /**
   * Reads of the page cache are background requests, and the kernel holds back all beyond this.
   * Those that wait out an outage must leave room for those that the cache can serve.
   */
  private static final short MAX_BACKGROUND = 1024;

  /** From this many on, the kernel reads less far ahead. */
  private static final short CONGESTION_THRESHOLD = SharedState.SLOTS * 7 / 8;

  private final SharedState state;
  private final boolean withAcls;
  private final int forWriting;
  private final int readBytes;

  public InitHandshake(
      SharedState state,
      boolean withAcls,
      boolean writable,
      boolean keepsLocks,
      boolean kernelGathersWrites,
      int readBytes) {
    this.readBytes = readBytes;
    this.state = state;
    this.withAcls = withAcls;
    this.forWriting =
        !writable
            ? 0
            : (keepsLocks ? POSIX_LOCKS | FLOCK_LOCKS : 0)
                | BIG_WRITES
                | DONT_MASK
                | SETXATTR_EXT
                | (kernelGathersWrites ? WRITEBACK_CACHE : 0);
  }

  public void answer(FuseRequest request, Responder responder) {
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
            | MORE_FLAGS
            | forWriting
            | (withAcls ? POSIX_ACL : 0);
    state.header().agree(minor, wanted & offered);
    // The kernel takes the smaller of our read-ahead and the mount's own, which was set in sysfs.
    responder
        .body()
        .putInt(MAJOR)
        .putInt(Math.min(MINOR, minor))
        .putInt(Integer.MAX_VALUE)
        .putInt(wanted & offered)
        .putShort(MAX_BACKGROUND)
        .putShort(CONGESTION_THRESHOLD)
        .putInt(SharedState.MAX_WRITE_BYTES)
        .putInt(1)
        .putShort((short) (readBytes / PAGE_BYTES))
        .putShort((short) 0)
        .putInt((offered & MORE_FLAGS) == 0 ? 0 : request.intAt(16) & DIRECT_IO_ALLOW_MMAP)
        .put(new byte[28]);
    responder.send(request);
  }
}

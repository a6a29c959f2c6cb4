package io.larder.fuse.protocol;

import io.larder.fuse.passthrough.Passthrough;
import io.larder.fuse.recovery.SharedState;
import io.larder.os.Errno;
import io.larder.os.Posix;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Answers INIT, in which the kernel offers features and the server picks those that it wants. */
public final class InitHandshake {
  public static final int SETXATTR_EXT = 1 << 29;

  /** The version of Linux 6.6, from which a handle that bypasses the page cache can be mapped. */
  public static final int DIRECT_IO_MMAP_MINOR = 39;

  private static final int MAJOR = 7;
  private static final int MINOR = 33;

  /** The version of Linux 3.15. None of the structures that the server writes has changed since. */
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
   * A flag in {@code flags2}, from Linux 6.6: a handle that bypasses the page cache can be mapped.
   */
  private static final int DIRECT_IO_ALLOW_MMAP = 1 << 4;

  /** A flag in {@code flags2}, from Linux 6.9. */
  private static final int PASSTHROUGH = 1 << 5;

  /**
   * A flag in {@code flags2}, from Linux 6.12: the mount can be ID-mapped, as it is for a pod with
   * its own user namespace. The kernel requires {@code default_permissions} for it. It then gives a
   * user and a group only with the requests that create a node, and -1 with all others.
   */
  private static final int ALLOW_IDMAP = 1 << 8;

  /**
   * Backing files must lie on a file system that is not stacked on another. The kernel allows two
   * levels in all, which leaves one for an overlay on top of the mount.
   */
  private static final int MAX_STACK_DEPTH = 1;

  private static final Logger LOG = LoggerFactory.getLogger(InitHandshake.class);
  private static final int UNUSED_BYTES = 24;

  /**
   * The kernel fills its page cache with background requests, and sends at most this many at once.
   * It is high so that reads which wait out an outage do not hold back reads of cached data.
   */
  private static final short MAX_BACKGROUND = 1024;

  /** With this many background requests in flight, the kernel reduces its read-ahead. */
  private static final short CONGESTION_THRESHOLD = SharedState.SLOTS * 7 / 8;

  /** {@code fuse_init_in}. */
  private record InitIn(int major, int minor, int flags, int moreFlags) {
    static InitIn of(FuseRequest request) {
      var in = new Arguments(request);
      int major = in.u32();
      int minor = in.u32();
      int flags = in.skipU32().u32();
      return new InitIn(major, minor, flags, (flags & MORE_FLAGS) == 0 ? 0 : in.u32());
    }
  }

  private final SharedState state;
  private final Passthrough passthrough;
  private final boolean withAcls;
  private final int forWriting;
  private final int readBytes;

  public InitHandshake(
      SharedState state,
      Passthrough passthrough,
      boolean withAcls,
      boolean writable,
      boolean keepsLocks,
      boolean hasWritebackCache,
      int readBytes) {
    this.readBytes = readBytes;
    this.state = state;
    this.passthrough = passthrough;
    this.withAcls = withAcls;
    this.forWriting =
        !writable
            ? 0
            : (keepsLocks ? POSIX_LOCKS | FLOCK_LOCKS : 0)
                | BIG_WRITES
                | DONT_MASK
                | SETXATTR_EXT
                | (hasWritebackCache ? WRITEBACK_CACHE : 0);
  }

  /** The kernel counts in its own pages, which have 16 or 64 KiB on some arm64 machines. */
  static short maxPages(int readBytes, int pageBytes) {
    return (short) Math.max(1, readBytes / pageBytes);
  }

  public void answer(FuseRequest request, Responder responder) {
    InitIn kernel = InitIn.of(request);
    int minor = kernel.minor();
    int offered = kernel.flags();
    if (kernel.major() != MAJOR
        || minor < OLDEST_MINOR
        || (withAcls && (offered & POSIX_ACL) == 0)) {
      LOG.error("the kernel's FUSE, version {}.{}, is too old", kernel.major(), minor);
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
    boolean passesThrough = passthrough.negotiate((kernel.moreFlags() & PASSTHROUGH) != 0);
    // The kernel takes the smaller of our read-ahead and the mount's own, which was set in sysfs.
    responder
        .body()
        .putInt(MAJOR)
        .putInt(Math.min(MINOR, minor))
        .putInt(Integer.MAX_VALUE) // max_readahead
        .putInt(wanted & offered) // flags
        .putShort(MAX_BACKGROUND)
        .putShort(CONGESTION_THRESHOLD)
        .putInt(SharedState.MAX_WRITE_BYTES)
        .putInt(1) // time_gran, in nanoseconds
        .putShort(maxPages(readBytes, Posix.pageBytes())) // max_pages
        .putShort((short) 0) // map_alignment
        .putInt(
            (kernel.moreFlags() & (DIRECT_IO_ALLOW_MMAP | ALLOW_IDMAP))
                | (passesThrough ? PASSTHROUGH : 0)) // flags2
        .putInt(passesThrough ? MAX_STACK_DEPTH : 0)
        .put(new byte[UNUSED_BYTES]);
    responder.send(request);
  }
}

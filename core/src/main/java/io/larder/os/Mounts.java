package io.larder.os;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Mounts and unmounts file systems. That needs CAP_SYS_ADMIN; users without it go through {@link
 * UserMounts}.
 */
public final class Mounts {
  /** The largest read that the kernel will ask of a server. */
  public static final int MAX_READ_BYTES = 1 << 20;

  static final String TYPE = "fuse.larder";

  private static final Logger LOG = LoggerFactory.getLogger(Mounts.class);
  private static final long MS_RDONLY = 1;
  private static final long MS_NOSUID_NODEV = 2 | 4;
  private static final long MS_NOEXEC = 8;
  private static final long MS_REMOUNT = 32;
  private static final long MS_BIND = 0x1000;
  private static final int MNT_FORCE = 1;
  private static final int MNT_DETACH = 2;
  private static final int UMOUNT_NOFOLLOW = 8;
  private static final int ENOTCONN = 107;
  private static final int STATFS_BYTES = 256;
  private static final Duration DEATH_PATIENCE = Duration.ofSeconds(2);

  /**
   * A larger read-ahead does not make streams faster, and multiplies what a random page fault
   * fetches.
   */
  private static final int READ_AHEAD_KIB = MAX_READ_BYTES >> 10;

  private Mounts() {}

  /**
   * Mounts a file system whose requests arrive on the returned descriptor. Callers block until a
   * server answers on it. The kernel checks permissions, so the server needs no privilege.
   */
  public static int mountFuse(Path mountPoint, boolean readOnly) {
    int fd = Posix.open(Path.of("/dev/fuse"), Posix.O_RDWR);
    try {
      String options =
          "fd="
              + fd
              + ",rootmode=40000,user_id="
              + Posix.uid()
              + ",group_id="
              + Posix.gid()
              + ",allow_other,default_permissions,max_read="
              + MAX_READ_BYTES;
      mount("larder", mountPoint, TYPE, MS_NOSUID_NODEV | (readOnly ? MS_RDONLY : 0), options);
    } catch (LarderException e) {
      Posix.close(fd);
      throw e;
    }
    MountTable.read().at(mountPoint).ifPresent(Mounts::raiseReadAhead);
    return fd;
  }

  /** A server can only lower the kernel's read-ahead of 128 KiB; sysfs can raise it. */
  private static void raiseReadAhead(MountTable.Entry mount) {
    try {
      Files.writeString(
          Path.of("/sys/class/bdi", mount.device(), "read_ahead_kb"),
          Integer.toString(READ_AHEAD_KIB));
    } catch (IOException e) {
      LOG.info(
          "streams will be slower, as the kernel's read-ahead cannot be raised: {}",
          LarderException.describe(e));
    }
  }

  /**
   * The path as the kernel's table of mounts would show it. It need not exist, and if it is a
   * Larder mount, which may be dead, it is not touched.
   */
  public static Path canonical(Path given) {
    return canonical(given.toAbsolutePath().normalize(), MountTable.read());
  }

  private static Path canonical(Path path, MountTable table) {
    Path parent = path.getParent();
    if (parent == null) {
      return path;
    }
    Path located = canonical(parent, table).resolve(path.getFileName());
    try {
      return table.hasLarderAt(located) ? located : located.toRealPath();
    } catch (IOException e) {
      return located;
    }
  }

  public static boolean isLarderMount(Path path) {
    MountTable table = MountTable.read();
    return table.hasLarderAt(canonical(path.toAbsolutePath().normalize(), table));
  }

  /**
   * Whether every process that held the mount's connection has exited. A mount that merely does not
   * answer is not dead.
   */
  public static boolean isDead(Path mountPoint) {
    return Environment.SYSTEM.within(DEATH_PATIENCE, () -> askIfDead(mountPoint)).orElse(false);
  }

  /** As {@link #isDead}, but it waits for as long as a living mount does not answer. */
  public static boolean askIfDead(Path mountPoint) {
    try (var arena = Arena.ofConfined()) {
      int result =
          Libc.callInt(
              "statfs",
              arena.allocateFrom(mountPoint.toString()).address(),
              arena.allocate(STATFS_BYTES).address());
      return result == -ENOTCONN || result == -Errno.ECONNABORTED;
    }
  }

  public static void makeReadOnly(Path mountPoint) {
    mount("", mountPoint, "", MS_REMOUNT | MS_RDONLY | MS_NOSUID_NODEV, "");
  }

  static void mountReadOnly(String source, Path target, String type, String options) {
    mount(source, target, type, MS_RDONLY | MS_NOSUID_NODEV, options);
  }

  /** Bind-mounts a mount at a second path, with the same flags. */
  public static void bind(Path source, Path target) {
    mount(source.toString(), target, "", MS_BIND, "");
  }

  /** Sets {@code noexec} on one bind mount, and not on the other mounts of its file system. */
  public static void forbidExec(Path bind, boolean readOnly) {
    long flags = MS_NOEXEC | MS_NOSUID_NODEV | (readOnly ? MS_RDONLY : 0);
    mount("", bind, "", MS_REMOUNT | MS_BIND | flags, "");
  }

  private static void mount(String source, Path target, String type, long flags, String options) {
    try (var arena = Arena.ofConfined()) {
      int result =
          Libc.callInt(
              "mount",
              arena.allocateFrom(source).address(),
              arena.allocateFrom(target.toString()).address(),
              arena.allocateFrom(type).address(),
              flags,
              arena.allocateFrom(options).address());
      Libc.check(result, "mount on " + target);
    }
  }

  /** Unmounts, or returns false if a process still uses the mount. */
  public static boolean unmountIfIdle(Path mountPoint) {
    int result = unmount(mountPoint, 0);
    if (result == -Errno.EBUSY) {
      return false;
    }
    Libc.check(result, "unmount " + mountPoint);
    return true;
  }

  /** Detaches the mount at once. Files that are open in it continue to work. */
  public static void detach(Path mountPoint) {
    Libc.check(unmount(mountPoint, MNT_DETACH), "unmount " + mountPoint);
  }

  /**
   * Detaches the mount and aborts its connection, so that every call on it fails, through every
   * bind mount.
   */
  public static void abort(Path mountPoint) {
    Libc.check(unmount(mountPoint, MNT_FORCE | MNT_DETACH), "unmount " + mountPoint);
  }

  private static int unmount(Path mountPoint, int flags) {
    if (Posix.uid() != 0) {
      if ((flags & MNT_FORCE) != 0) {
        UserMounts.endConnection(mountPoint);
      }
      return UserMounts.unmount(mountPoint, (flags & MNT_DETACH) != 0) ? 0 : -Errno.EBUSY;
    }
    try (var arena = Arena.ofConfined()) {
      return Libc.callInt(
          "umount2", arena.allocateFrom(mountPoint.toString()).address(), flags | UMOUNT_NOFOLLOW);
    }
  }
}

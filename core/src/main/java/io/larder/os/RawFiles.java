package io.larder.os;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.charset.StandardCharsets;
import java.time.Instant;
import java.util.Arrays;
import java.util.function.Consumer;

/**
 * Reads local files by names that are bytes. The JDK turns names into text, which can lose some.
 */
public final class RawFiles {
  private static final boolean IS_ARM = System.getProperty("os.arch").equals("aarch64");
  private static final int O_NOFOLLOW = IS_ARM ? 0100000 : 0400000;
  private static final int O_NONBLOCK = 04000;
  private static final int SYS_GETDENTS64 = IS_ARM ? 61 : 217;
  private static final int AT_FDCWD = -100;
  private static final int AT_SYMLINK_NOFOLLOW = 0x100;
  private static final int AT_EMPTY_PATH = 0x1000;
  private static final int STATX_BASIC_STATS = 0x7ff;
  private static final int STATX_BYTES = 256;
  private static final int SEEK_DATA = 3;
  private static final int ENXIO = 6;
  private static final int LISTING_BYTES = 64 << 10;
  private static final int ENTRY_LENGTH_AT = 16;
  private static final int ENTRY_NAME_AT = 19;
  private static final int MAX_PATH_BYTES = 4096;

  private static final MemorySegment SYSCALL = Libc.function("syscall");
  private static final MemorySegment PREAD = Libc.function("pread");
  private static final MemorySegment LSEEK = Libc.function("lseek");

  /**
   * A file's status.
   *
   * @param mode the type and the permissions
   * @param specialDevice the device that a special file stands for, as the kernel encodes it in 32
   *     bits
   */
  public record Status(
      long device,
      long inode,
      int mode,
      int links,
      int uid,
      int gid,
      long lengthBytes,
      Instant modified,
      Instant changed,
      int specialDevice) {}

  private RawFiles() {}

  private static long text(Arena arena, byte[] path) {
    return arena.allocateFrom(JAVA_BYTE, Arrays.copyOf(path, path.length + 1)).address();
  }

  /** A file that has gone fails with {@code NO_SUCH_NAME}. */
  private static long check(long result, String action, byte[] path) {
    if (result >= 0) {
      return result;
    }
    LarderException failure = Posix.failure(action + " " + new String(path, UTF_8), (int) -result);
    throw result == -Errno.ENOENT
        ? new LarderException(Reason.NO_SUCH_NAME, failure.getMessage())
        : failure;
  }

  /** Follows no symbolic link at the end of the path, and does not wait if that is a pipe. */
  public static Descriptor open(byte[] path) {
    try (var arena = Arena.ofConfined()) {
      int flags = Posix.O_RDONLY | Posix.O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK;
      return new Descriptor(
          (int) check(Libc.callInt("open", text(arena, path), flags), "open", path));
    }
  }

  /** Follows no symbolic link at the end of the path. */
  public static Status status(byte[] path) {
    return status(AT_FDCWD, path, AT_SYMLINK_NOFOLLOW);
  }

  public static Status status(Descriptor file) {
    return status(file.number(), new byte[0], AT_EMPTY_PATH);
  }

  private static Status status(int directory, byte[] path, int flags) {
    try (var arena = Arena.ofConfined()) {
      MemorySegment out = arena.allocate(STATX_BYTES, Long.BYTES);
      check(
          Libc.callInt(
              "statx", directory, text(arena, path), flags, STATX_BASIC_STATS, out.address()),
          "examine",
          path);
      ByteBuffer statx = out.asByteBuffer().order(ByteOrder.nativeOrder());
      int major = statx.getInt(128); // stx_rdev_major
      int minor = statx.getInt(132); // stx_rdev_minor
      return new Status(
          statx.getLong(136), // stx_dev_major and stx_dev_minor
          statx.getLong(32), // stx_ino
          Short.toUnsignedInt(statx.getShort(28)), // stx_mode
          statx.getInt(16), // stx_nlink
          statx.getInt(20), // stx_uid
          statx.getInt(24), // stx_gid
          statx.getLong(40), // stx_size
          timeAt(statx, 112), // stx_mtime
          timeAt(statx, 96), // stx_ctime
          (minor & 0xff) | (major << 8) | ((minor & ~0xff) << 12));
    }
  }

  private static Instant timeAt(ByteBuffer statx, int position) {
    return Instant.ofEpochSecond(
        Math.clamp(
            statx.getLong(position),
            Instant.MIN.getEpochSecond(),
            Instant.MAX.getEpochSecond() - 1),
        statx.getInt(position + Long.BYTES));
  }

  /** Visits the names in a directory, without {@code .} and {@code ..}. */
  public static void list(byte[] path, Consumer<byte[]> visitor) {
    try (Descriptor directory = open(path);
        var arena = Arena.ofConfined()) {
      MemorySegment memory = arena.allocate(LISTING_BYTES, Long.BYTES);
      ByteBuffer entries = memory.asByteBuffer().order(ByteOrder.nativeOrder());
      while (true) {
        long filled =
            check(
                Libc.call(
                    SYSCALL,
                    SYS_GETDENTS64,
                    directory.number(),
                    memory.address(),
                    LISTING_BYTES,
                    0,
                    0),
                "list",
                path);
        if (filled == 0) {
          return;
        }
        for (int at = 0; at < filled; at += entries.getShort(at + ENTRY_LENGTH_AT)) {
          String name = memory.getString(at + ENTRY_NAME_AT, StandardCharsets.ISO_8859_1);
          if (!name.equals(".") && !name.equals("..")) {
            visitor.accept(name.getBytes(StandardCharsets.ISO_8859_1));
          }
        }
      }
    }
  }

  public static byte[] linkTarget(byte[] path) {
    try (var arena = Arena.ofConfined()) {
      MemorySegment target = arena.allocate(MAX_PATH_BYTES);
      long length =
          check(
              Libc.callInt("readlink", text(arena, path), target.address(), MAX_PATH_BYTES),
              "read the link",
              path);
      return target.asSlice(0, length).toArray(JAVA_BYTE);
    }
  }

  /** Returns true if the file system knows that the range has no data. */
  public static boolean isHole(Descriptor file, long offset, long lengthBytes) {
    long data = Libc.call(LSEEK, file.number(), offset, SEEK_DATA, 0, 0, 0);
    return data == -ENXIO || data >= offset + lengthBytes;
  }

  /** Fills the buffer, which is off the heap. Returns false if the file ends first. */
  public static boolean readFully(Descriptor file, byte[] path, long offset, MemorySegment into) {
    for (long done = 0; done < into.byteSize(); ) {
      long count =
          Libc.call(
              PREAD,
              file.number(),
              into.address() + done,
              into.byteSize() - done,
              offset + done,
              0,
              0);
      if (count == 0) {
        return false;
      } else if (count != -Errno.EINTR) {
        done += check(count, "read", path);
      }
    }
    return true;
  }
}

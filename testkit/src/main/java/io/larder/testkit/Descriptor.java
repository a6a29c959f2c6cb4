package io.larder.testkit;

import java.nio.file.Path;
import java.util.Arrays;

/** An open file, by the C library's calls. Any that fails or falls short throws. */
public record Descriptor(int fd) implements AutoCloseable {
  public static final int READ = 0;
  public static final int WRITE = 1;
  public static final int READ_WRITE = 2;
  public static final int CREATE = 0100;
  public static final int EXCLUSIVE = 0200;
  public static final int APPEND = 02000;
  public static final int DATA_SYNC = 010000;
  public static final int DIRECT =
      System.getProperty("os.arch").equals("aarch64") ? 0200000 : 040000;
  private static final int CLOSE_ON_EXEC = 02000000;
  private static final int DONT_NEED = 4;
  private static final int F_OFD_SETLKW = 38;

  public static Descriptor open(Path path, int flags) {
    return new Descriptor(check("open", path, flags | CLOSE_ON_EXEC, 0644));
  }

  /** As {@link Syscalls#call}, for one that must succeed. */
  public static int check(String function, Object... arguments) {
    int result = Syscalls.call(function, arguments);
    if (result < 0) {
      throw new IllegalStateException(
          function + "(" + arguments[0] + ", …) failed with errno " + -result);
    }
    return result;
  }

  /**
   * From the mount's server, and not from the page cache. It is short only at the end of the file.
   */
  public byte[] read(long offset, int lengthBytes) {
    check("posix_fadvise", fd, 0, 0, DONT_NEED);
    byte[] bytes = new byte[lengthBytes];
    return Arrays.copyOf(bytes, check("pread", fd, bytes, lengthBytes, offset));
  }

  public void write(long offset, byte[] bytes) {
    if (check("pwrite", fd, bytes, bytes.length, offset) != bytes.length) {
      throw new IllegalStateException("a write fell short");
    }
  }

  /** Waits for an exclusive {@code flock}, or gives it up. */
  public void flock(boolean takes) {
    check("flock", fd, takes ? 2 : 8);
  }

  /** The same for a POSIX lock on the whole file, which belongs to this descriptor. */
  public void lockRange(boolean takes) {
    byte[] lock = new byte[32];
    lock[0] = (byte) (takes ? 1 : 2);
    check("fcntl", fd, F_OFD_SETLKW, lock);
  }

  @Override
  public void close() {
    check("close", fd);
  }
}

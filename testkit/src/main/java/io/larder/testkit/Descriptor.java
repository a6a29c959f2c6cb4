package io.larder.testkit;

import java.nio.file.Path;
import java.util.Arrays;

/**
 * A file descriptor that is used through the C library. A call that fails, or writes too few bytes,
 * throws.
 */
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
    return new Descriptor(callOrThrow("open", path, flags | CLOSE_ON_EXEC, 0644));
  }

  /** Calls a function as {@link Syscalls#call} does, and throws if it fails. */
  public static int callOrThrow(String function, Object... arguments) {
    int result = Syscalls.call(function, arguments);
    if (result < 0) {
      throw new IllegalStateException(
          function + "(" + arguments[0] + ", …) failed with errno " + -result);
    }
    return result;
  }

  /**
   * Drops the file's cached pages and reads, so the bytes come from the mount's server. The result
   * is short only at the end of the file.
   */
  public byte[] read(long offset, int lengthBytes) {
    callOrThrow("posix_fadvise", fd, 0, 0, DONT_NEED);
    byte[] bytes = new byte[lengthBytes];
    return Arrays.copyOf(bytes, callOrThrow("pread", fd, bytes, lengthBytes, offset));
  }

  public void write(long offset, byte[] bytes) {
    if (callOrThrow("pwrite", fd, bytes, bytes.length, offset) != bytes.length) {
      throw new IllegalStateException("a write fell short");
    }
  }

  /** Waits for an exclusive {@code flock} if {@code acquire} is true, and otherwise releases it. */
  public void flock(boolean acquire) {
    callOrThrow("flock", fd, acquire ? 2 : 8);
  }

  /** Acquires or releases an exclusive open file description (OFD) lock on the whole file. */
  public void lockRange(boolean acquire) {
    byte[] lock = new byte[32];
    lock[0] = (byte) (acquire ? 1 : 2);
    callOrThrow("fcntl", fd, F_OFD_SETLKW, lock);
  }

  @Override
  public void close() {
    callOrThrow("close", fd);
  }
}

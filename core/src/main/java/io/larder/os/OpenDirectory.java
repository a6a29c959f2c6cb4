package io.larder.os;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.lang.foreign.Arena;
import java.nio.file.Path;
import java.util.List;

/**
 * An open directory that was reached without following a symbolic link. It stays the same directory
 * whatever is renamed.
 */
public final class OpenDirectory implements AutoCloseable {
  private static final int O_PATH = 010000000;

  /** O_DIRECTORY and O_NOFOLLOW, whose values differ between processors. */
  private static final int ONLY_A_DIRECTORY =
      System.getProperty("os.arch").equals("aarch64") ? 040000 | 0100000 : 0200000 | 0400000;

  private int fd;

  private OpenDirectory(int fd) {
    this.fd = fd;
  }

  /** Fails with {@code NO_SUCH_NAME} if one of the names is missing, or is not a directory. */
  public static OpenDirectory beneath(Path top, List<String> names) {
    var directory = new OpenDirectory(Posix.open(top, O_PATH));
    try (var arena = Arena.ofConfined()) {
      for (String name : names) {
        if (name.equals("..") || name.contains("/")) {
          throw LarderException.invalid("'" + name + "' is not the name of a directory");
        }
        int next =
            Libc.callInt(
                "openat",
                directory.fd,
                arena.allocateFrom(name).address(),
                O_PATH | ONLY_A_DIRECTORY | Posix.O_CLOEXEC);
        if (next < 0) {
          LarderException failure =
              Posix.failure("open the directory '/" + String.join("/", names) + "'", -next);
          throw next == -Errno.ENOENT || next == -Errno.ENOTDIR
              ? new LarderException(Reason.NO_SUCH_NAME, failure.getMessage())
              : failure;
        }
        Posix.close(directory.fd);
        directory.fd = next;
      }
      return directory;
    } catch (LarderException e) {
      directory.close();
      throw e;
    }
  }

  /** A path that leads to the directory until this is closed. */
  public Path path() {
    return Path.of("/proc/self/fd/" + fd);
  }

  @Override
  public void close() {
    Posix.close(fd);
  }
}

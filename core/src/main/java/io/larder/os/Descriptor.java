package io.larder.os;

import static java.util.Objects.requireNonNull;

import java.io.Closeable;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.attribute.FileTime;
import java.util.Map;
import java.util.concurrent.TimeUnit;

/**
 * An open file descriptor, for what the JDK's channels cannot do: {@code flock}, {@code fstat}, and
 * passing the file to the kernel or to another process.
 */
public record Descriptor(int number) implements Closeable {
  private static final int O_CREAT = 0x40;
  private static final int OWNER_ONLY = 0600;
  private static final int LOCK_EX_NB = 6;
  private static final int F_GETFL = 3;
  private static final int F_DUPFD_CLOEXEC = 1030;
  private static final int O_ACCMODE = 3;
  private static final int O_PATH = 0x200000;

  /** The fields of {@code fstat} that change when a file is replaced, written or unlinked. */
  public record Status(long device, long inode, long lengthBytes, long changedNanos, int links) {
    public static Status of(Path file) throws IOException {
      Map<String, Object> stat = Files.readAttributes(file, "unix:dev,ino,size,ctime,nlink");
      return new Status(
          (Long) requireNonNull(stat.get("dev")),
          (Long) requireNonNull(stat.get("ino")),
          (Long) requireNonNull(stat.get("size")),
          ((FileTime) requireNonNull(stat.get("ctime"))).to(TimeUnit.NANOSECONDS),
          (Integer) requireNonNull(stat.get("nlink")));
    }
  }

  public static Descriptor openToRead(Path file) throws IOException {
    return open(file, Posix.O_RDONLY);
  }

  /** Opens the file for reading and writing, and creates it if it is missing. */
  public static Descriptor openOrCreate(Path file) throws IOException {
    return open(file, Posix.O_RDWR | O_CREAT);
  }

  private static Descriptor open(Path file, int flags) throws IOException {
    try (var arena = Arena.ofConfined()) {
      long name = arena.allocateFrom(file.toString()).address();
      int result = Libc.callInt("open", name, flags | Posix.O_CLOEXEC, OWNER_ONLY);
      if (result == -Errno.ENOENT) {
        throw new NoSuchFileException(file.toString());
      } else if (result < 0) {
        throw new IOException(Posix.failure("open " + file, -result).getMessage());
      }
      return new Descriptor(result);
    }
  }

  /** Returns a second descriptor for a borrowed one. */
  public static Descriptor duplicate(int number) {
    return new Descriptor(
        Libc.check(Libc.callInt("fcntl", number, F_DUPFD_CLOEXEC, 0), "copy a descriptor"));
  }

  /** Returns a path that leads to this very file, even after it was unlinked or replaced. */
  public Path path() {
    return Path.of("/proc/self/fd", Integer.toString(number));
  }

  public Status status() throws IOException {
    return Status.of(path());
  }

  /**
   * Takes the file's exclusive {@code flock} until this descriptor is closed. Returns false if
   * another descriptor has it, in this process or in another.
   */
  public boolean tryLock() {
    return Libc.callInt("flock", number, LOCK_EX_NB) == 0;
  }

  /** Returns whether the file was opened for reading only. A mere {@code O_PATH} was not. */
  public boolean isReadOnly() {
    int flags = Libc.callInt("fcntl", number, F_GETFL);
    return flags >= 0 && (flags & (O_ACCMODE | O_PATH)) == Posix.O_RDONLY;
  }

  @Override
  public void close() {
    Posix.close(number);
  }
}

package io.larder.os;

import static java.lang.foreign.ValueLayout.JAVA_LONG;

import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;

/** The result of {@code statfs}. A file system that does not know a total reports 0. */
public record DiskSpace(
    long magic,
    long unitBytes,
    long totalBytes,
    long freeBytes,
    long totalInodes,
    long freeInodes) {
  private static final int STATFS_BYTES = 120;

  public static DiskSpace of(Path path) throws IOException {
    try (var arena = Arena.ofConfined()) {
      MemorySegment stat = arena.allocate(STATFS_BYTES, Long.BYTES);
      int result =
          Libc.callInt("statfs", arena.allocateFrom(path.toString()).address(), stat.address());
      if (result == -Errno.ENOENT) {
        throw new NoSuchFileException(path.toString());
      } else if (result < 0) {
        throw new IOException(Posix.failure("measure " + path, -result).getMessage());
      }
      long unit = stat.get(JAVA_LONG, 72);
      return new DiskSpace(
          stat.get(JAVA_LONG, 0),
          unit,
          unit * stat.get(JAVA_LONG, 16),
          unit * stat.get(JAVA_LONG, 32),
          Math.max(0, stat.get(JAVA_LONG, 40)),
          stat.get(JAVA_LONG, 48));
    }
  }

  public boolean isInMemory() {
    return magic == 0x01021994L;
  }

  /**
   * Whether this is ext4, XFS, Btrfs or F2FS, on which opening a file that the kernel has cached
   * needs no I/O.
   */
  public boolean isLocal() {
    return magic == 0xEF53L || magic == 0x58465342L || magic == 0x9123683EL || magic == 0xF2F52010L;
  }
}

package io.larder.os;

import static java.lang.foreign.ValueLayout.JAVA_LONG;

import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.lang.ref.Reference;
import java.nio.file.Path;

/**
 * Writes with {@code RWF_DONTCACHE}. The kernel buffers such a write as usual, but starts to write
 * it back at once and then frees its pages. That needs Linux 6.14 and a file system that supports
 * it.
 */
public final class UncachedWrites {
  private static final MemorySegment PWRITEV2 = Libc.function("pwritev2");
  private static final int O_WRONLY = 1;
  private static final int RWF_DONTCACHE = 0x80;

  private UncachedWrites() {}

  /**
   * Writes into an existing file, and returns whether all the bytes were written. If they were not,
   * the caller repeats the write in the usual way, which also reports a real failure.
   */
  public static boolean tryWrite(Path file, long position, MemorySegment bytes) {
    if (!bytes.isNative()) {
      return false;
    }
    try (var arena = Arena.ofConfined()) {
      long name = arena.allocateFrom(file.toString()).address();
      long vector = arena.allocateFrom(JAVA_LONG, bytes.address(), bytes.byteSize()).address();
      int fd = Libc.callInt("open", name, O_WRONLY | Posix.O_CLOEXEC);
      if (fd < 0) {
        return false;
      }
      long written = Libc.call(PWRITEV2, fd, vector, 1, position, RWF_DONTCACHE, 0);
      Posix.close(fd);
      return written == bytes.byteSize();
    } finally {
      Reference.reachabilityFence(bytes);
    }
  }
}

package io.larder.os.shm;

import static java.lang.foreign.ValueLayout.JAVA_INT;

import io.larder.os.Errno;
import io.larder.os.FileRegion;
import io.larder.os.Libc;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.util.Objects;

/**
 * A file in memory that several processes map. It is huge and sparse, so every table can be sized
 * for its worst case and cost only what it uses. The order in which regions are taken is the file's
 * layout.
 */
public final class SharedFile {
  private static final long TOTAL_BYTES = 1L << 40;
  private static final long LAST_REGION_BYTES = 192L << 30;

  /** A multiple of every page size. */
  private static final long ALIGNMENT = 64 << 10;

  private static final int F_LOCK = 1;
  private static final int F_TLOCK = 2;
  private static final MemorySegment PREAD = Libc.function("pread");

  private final int fd;
  private final Runnable beforeStore;
  private long takenBytes;

  /** Borrows the descriptor for the life of the process. */
  public SharedFile(int fd) {
    this(fd, () -> {});
  }

  /** The same, with a hook for {@link #beforeStore}. */
  public SharedFile(int fd, Runnable beforeStore) {
    this.fd = fd;
    this.beforeStore = beforeStore;
    Libc.check(Libc.callInt("ftruncate", fd, TOTAL_BYTES), "size shared memory");
  }

  /**
   * Takes the file's lock. The kernel releases it only when the last thread of this process has
   * ended, so a frozen server can never wake up beside the next one. If another process has the
   * lock, this waits or returns false.
   */
  public boolean lock(boolean waits) {
    int result;
    do {
      result = Libc.callInt("lockf", fd, waits ? F_LOCK : F_TLOCK, 0);
    } while (result == -Errno.EINTR);
    return result != -Errno.EAGAIN && Libc.check(result, "lock shared memory") == 0;
  }

  /**
   * Must be called before each store to shared memory that the next server depends on. Simulations
   * kill the server here.
   */
  public void beforeStore() {
    beforeStore.run();
  }

  /** Returns the file's first four bytes, or 0 if it is empty, without changing it. */
  public static int firstInt(int fd) {
    try (var arena = Arena.ofConfined()) {
      MemorySegment first = arena.allocate(JAVA_INT);
      Libc.check(
          (int) Libc.call(PREAD, fd, first.address(), first.byteSize(), 0, 0, 0),
          "read shared memory");
      return first.get(JAVA_INT, 0);
    }
  }

  public synchronized FileRegion nextRegion(long lengthBytes) {
    var region = new FileRegion(fd, takenBytes, lengthBytes);
    takenBytes += Math.ceilDiv(lengthBytes, ALIGNMENT) * ALIGNMENT;
    Objects.checkIndex(takenBytes, TOTAL_BYTES - LAST_REGION_BYTES);
    return region;
  }

  /**
   * Returns a region at the end of the file, which the layout leaves free. Its place does not
   * depend on the other regions.
   */
  public FileRegion lastRegion() {
    return new FileRegion(fd, TOTAL_BYTES - LAST_REGION_BYTES, LAST_REGION_BYTES);
  }
}

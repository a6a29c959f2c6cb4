package io.larder.os.shm;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.lang.foreign.ValueLayout.JAVA_INT;

import io.larder.os.Errno;
import io.larder.os.Libc;
import io.larder.os.Posix;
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
  private static final int PAGE_BYTES = 4096;

  /** A multiple of every page size. */
  private static final long ALIGNMENT = 64 << 10;

  private static final int MAP_SHARED = 1;
  private static final int MAP_POPULATE = 0x8000;
  private static final int PUNCH_HOLE_KEEP_SIZE = 3;
  private static final int F_LOCK = 1;
  private static final int F_TLOCK = 2;
  private static final MemorySegment PREAD = Libc.function("pread");
  private static final MemorySegment PWRITE = Libc.function("pwrite");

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

  public synchronized Region nextRegion(long lengthBytes) {
    var region = new Region(fd, takenBytes, lengthBytes);
    takenBytes += Math.ceilDiv(lengthBytes, ALIGNMENT) * ALIGNMENT;
    Objects.checkIndex(takenBytes, TOTAL_BYTES);
    return region;
  }

  /** A part of the file. It reads as zeros until it is written. */
  public record Region(int fd, long start, long lengthBytes) {
    public Region slice(long offset, long sliceBytes) {
      return new Region(
          fd, start + Objects.checkFromIndexSize(offset, sliceBytes, lengthBytes), sliceBytes);
    }

    /** Maps the region. Its pages cost nothing until they are touched. */
    public MemorySegment map() {
      return Posix.map(lengthBytes, MAP_SHARED, fd, start);
    }

    /**
     * Maps the region with all its pages present, so that they can be written without a page fault.
     */
    public MemorySegment mapResident() {
      MemorySegment memory = Posix.map(lengthBytes, MAP_SHARED | MAP_POPULATE, fd, start);
      for (long at = 0; at < lengthBytes; at += PAGE_BYTES) {
        memory.set(JAVA_BYTE, at, memory.get(JAVA_BYTE, at));
      }
      return memory;
    }

    /** Copies from the start of the region into native memory. */
    public void read(MemorySegment into) {
      transfer(PREAD, into);
    }

    public void write(MemorySegment from) {
      transfer(PWRITE, from);
    }

    private void transfer(MemorySegment function, MemorySegment memory) {
      Objects.checkFromIndexSize(0, memory.byteSize(), lengthBytes);
      long result = Libc.call(function, fd, memory.address(), memory.byteSize(), start, 0, 0);
      if (result != memory.byteSize()) {
        throw Posix.failure("use shared memory", result < 0 ? (int) -result : Errno.ENOSPC);
      }
    }

    /** Gives its pages back to the system. */
    public void clear() {
      if (lengthBytes > 0) {
        Libc.check(
            Libc.callInt("fallocate", fd, PUNCH_HOLE_KEEP_SIZE, start, lengthBytes),
            "free shared memory");
      }
    }
  }
}

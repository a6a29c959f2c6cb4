package io.larder.os;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.lang.foreign.MemorySegment;
import java.util.Objects;

/** A range of a sparse file, in memory or on a disk. It borrows the descriptor. */
public record FileRegion(int fd, long start, long lengthBytes) {
  private static final int PAGE_BYTES = 4096;
  private static final int MAP_SHARED = 1;
  private static final int MAP_POPULATE = 0x8000;
  private static final int PUNCH_HOLE_KEEP_SIZE = 3;
  private static final MemorySegment PREAD = Libc.function("pread");
  private static final MemorySegment PWRITE = Libc.function("pwrite");

  public FileRegion slice(long offset, long sliceBytes) {
    return new FileRegion(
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

  /** Copies from the start of the region into native memory. It fails if the file ends first. */
  public void read(MemorySegment into) {
    transfer(PREAD, into, "read a file");
  }

  /** Copies native memory to the start of the region. A full disk gives {@code NO_SPACE}. */
  public void write(MemorySegment from) {
    transfer(PWRITE, from, "write a file");
  }

  private void transfer(MemorySegment function, MemorySegment memory, String action) {
    long wanted = memory.byteSize();
    Objects.checkFromIndexSize(0, wanted, lengthBytes);
    for (long done = 0; done < wanted; ) {
      long result =
          Libc.call(function, fd, memory.address() + done, wanted - done, start + done, 0, 0);
      if (result > 0) {
        done += result;
      } else if (result == -Errno.ENOSPC || result == -Errno.EDQUOT) {
        throw new LarderException(
            Reason.NO_SPACE, Posix.failure(action, (int) -result).getMessage());
      } else if (result != -Errno.EINTR) {
        throw Posix.failure(action, result == 0 ? Errno.ENODATA : (int) -result);
      }
    }
  }

  /** Gives the region's space back to the system. It then reads as zeros. */
  public void clear() {
    if (lengthBytes > 0) {
      Libc.check(
          Libc.callInt("fallocate", fd, PUNCH_HOLE_KEEP_SIZE, start, lengthBytes),
          "free a part of a file");
    }
  }
}

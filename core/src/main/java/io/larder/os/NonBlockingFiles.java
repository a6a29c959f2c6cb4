package io.larder.os;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.lang.ref.Reference;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.file.Path;

/**
 * Opens and reads files only as far as the kernel has them cached, and fails rather than wait for a
 * disk. That needs Linux 5.12; on older kernels every call fails.
 */
public final class NonBlockingFiles {
  private static final MemorySegment SYSCALL = Libc.function("syscall");
  private static final MemorySegment PREADV2 = Libc.function("preadv2");
  private static final MemorySegment CLOSE = Libc.function("close");
  private static final int SYS_OPENAT2 = 437;
  private static final int AT_FDCWD = -100;
  private static final int O_NOATIME = 0x40000;
  private static final int RESOLVE_CACHED = 0x20;
  private static final int RWF_NOWAIT = 8;
  private static final int FADV_DONTNEED = 4;
  private static final int ARGUMENT_BYTES = 24;
  private static final int SCRATCH_BYTES = 4096;

  /**
   * Each thread's native buffer. It holds a call's structure, followed by a path or by bytes that
   * will be copied to the heap.
   */
  private record Scratch(MemorySegment memory, ByteBuffer fields) {
    static Scratch allocate() {
      MemorySegment memory = Arena.ofAuto().allocate(ARGUMENT_BYTES + SCRATCH_BYTES, Long.BYTES);
      return new Scratch(memory, memory.asByteBuffer().order(ByteOrder.nativeOrder()));
    }
  }

  private static final ThreadLocal<Scratch> SCRATCH = ThreadLocal.withInitial(Scratch::allocate);

  private NonBlockingFiles() {}

  /**
   * Returns a descriptor, or a negative number. {@code inMemory} says that the file system is in
   * memory, so that no call on it can block.
   */
  public static int open(Path path, boolean inMemory) {
    Scratch scratch = SCRATCH.get();
    byte[] name = path.toString().getBytes(UTF_8);
    if (name.length >= SCRATCH_BYTES) {
      return -Errno.ENAMETOOLONG;
    }
    scratch
        .fields()
        .clear()
        .putLong(Posix.O_CLOEXEC | O_NOATIME) // flags
        .putLong(0) // mode
        .putLong(inMemory ? 0 : RESOLVE_CACHED) // resolve
        .put(name)
        .put((byte) 0);
    long how = scratch.memory().address();
    return (int)
        Libc.call(SYSCALL, SYS_OPENAT2, AT_FDCWD, how + ARGUMENT_BYTES, how, ARGUMENT_BYTES, 0);
  }

  /** Returns whether it filled the buffer. */
  public static boolean read(int fd, long position, MemorySegment into, boolean inMemory) {
    Scratch scratch = SCRATCH.get();
    if (!into.isNative()) {
      for (long done = 0; done < into.byteSize(); done += SCRATCH_BYTES) {
        MemorySegment step =
            scratch
                .memory()
                .asSlice(ARGUMENT_BYTES, Math.min(SCRATCH_BYTES, into.byteSize() - done));
        if (!read(fd, position + done, step, inMemory)) {
          return false;
        }
        into.asSlice(done).copyFrom(step);
      }
      return true;
    }
    scratch.fields().clear().putLong(into.address()).putLong(into.byteSize());
    try {
      return Libc.call(
              PREADV2, fd, scratch.memory().address(), 1, position, inMemory ? 0 : RWF_NOWAIT, 0)
          == into.byteSize();
    } finally {
      Reference.reachabilityFence(into);
    }
  }

  public static void close(int fd) {
    Libc.call(CLOSE, fd, 0, 0, 0, 0, 0);
  }

  /** Drops a file's cached pages, so that the next read goes to its disk. This call may block. */
  public static void forget(Path path) {
    int fd = Posix.open(path, Posix.O_RDONLY);
    Libc.callInt("posix_fadvise", fd, 0, 0, FADV_DONTNEED);
    close(fd);
  }
}

package io.larder.testkit;

import static java.lang.foreign.ValueLayout.JAVA_LONG;

import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;

/**
 * Writes files through Linux's {@code io_submit}, which splits a large write into concurrent FUSE
 * requests.
 */
public final class AsyncIo implements AutoCloseable {
  private static final boolean IS_ARM = System.getProperty("os.arch").equals("aarch64");
  private static final int IO_SETUP = IS_ARM ? 0 : 206;
  private static final int IO_DESTROY = IS_ARM ? 1 : 207;
  private static final int IO_SUBMIT = IS_ARM ? 2 : 209;
  private static final int IO_GETEVENTS = IS_ARM ? 4 : 208;
  private static final short PWRITE = 1;
  private static final int EINTR = 4;

  private final long context;

  public AsyncIo() {
    byte[] id = new byte[Long.BYTES];
    Descriptor.callOrThrow("syscall", IO_SETUP, 1, id);
    context = ByteBuffer.wrap(id).order(ByteOrder.nativeOrder()).getLong();
  }

  /** Returns once the write has completed. Throws if it failed or wrote too few bytes. */
  public void write(Descriptor file, long offset, byte[] bytes) {
    try (var arena = Arena.ofConfined()) {
      MemorySegment data =
          arena.allocate(bytes.length, 4096).copyFrom(MemorySegment.ofArray(bytes));
      MemorySegment control = arena.allocate(64, Long.BYTES);
      control
          .asByteBuffer()
          .order(ByteOrder.nativeOrder())
          .putShort(16, PWRITE)
          .putInt(20, file.fd())
          .putLong(24, data.address())
          .putLong(32, bytes.length)
          .putLong(40, offset);
      Descriptor.callOrThrow(
          "syscall",
          IO_SUBMIT,
          context,
          1,
          arena.allocateFrom(JAVA_LONG, control.address()).address());
      MemorySegment event = arena.allocate(JAVA_LONG, 4);
      int events;
      do {
        events = Syscalls.call("syscall", IO_GETEVENTS, context, 1, 1, event.address(), 0);
      } while (events == -EINTR);
      long written = event.getAtIndex(JAVA_LONG, 2);
      if (events != 1 || written != bytes.length) {
        throw new IllegalStateException(
            "a write of " + bytes.length + " bytes ended with " + written);
      }
    }
  }

  @Override
  public void close() {
    Descriptor.callOrThrow("syscall", IO_DESTROY, context);
  }
}

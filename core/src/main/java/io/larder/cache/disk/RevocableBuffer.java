package io.larder.cache.disk;

import java.io.IOException;
import java.io.InterruptedIOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;

/**
 * A caller's memory that a disk thread may use until the caller revokes it.
 *
 * <p>The bytes are copied through a bounce buffer, so no system call is given the address of the
 * caller's memory. A call that hangs may complete at any time, long after the caller has timed out
 * and reused that memory.
 */
final class RevocableBuffer {
  /** The size of the bounce buffer, which is small enough to stay in the processor's cache. */
  private static final int STEP_BYTES = 128 << 10;

  private static final ThreadLocal<MemorySegment> STEPS =
      ThreadLocal.withInitial(() -> MemorySegment.ofBuffer(ByteBuffer.allocateDirect(STEP_BYTES)));

  /** Reads or writes the bounce buffer, which stands for the memory at this position. */
  interface Transfer {
    void move(int position, MemorySegment step) throws IOException;
  }

  private final MemorySegment memory;
  private final Runnable whenProgressed;
  private boolean revoked;

  RevocableBuffer(MemorySegment memory, Runnable whenProgressed) {
    this.memory = memory;
    this.whenProgressed = whenProgressed;
  }

  /** Fills the memory from the source, one bounce buffer at a time. */
  void fillFrom(Transfer source) throws IOException {
    for (int at = 0; at < memory.byteSize(); at += STEP_BYTES) {
      MemorySegment step = stepAt(at);
      source.move(at, step);
      copy(step, memory.asSlice(at));
    }
  }

  void drainTo(Transfer sink) throws IOException {
    for (int at = 0; at < memory.byteSize(); at += STEP_BYTES) {
      MemorySegment step = stepAt(at);
      copy(memory.asSlice(at, step.byteSize()), step);
      sink.move(at, step);
    }
  }

  private MemorySegment stepAt(int position) {
    return STEPS.get().asSlice(0, Math.min(STEP_BYTES, memory.byteSize() - position));
  }

  private synchronized void copy(MemorySegment from, MemorySegment to) throws IOException {
    if (revoked) {
      throw new InterruptedIOException("it was too slow");
    }
    to.copyFrom(from);
    whenProgressed.run();
  }

  /** Ends the disk thread's access. The memory is not touched after this returns. */
  synchronized void revoke() {
    revoked = true;
  }
}

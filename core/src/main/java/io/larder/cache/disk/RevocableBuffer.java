package io.larder.cache.disk;

import java.io.IOException;
import java.io.InterruptedIOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;

/**
 * A caller's memory that a disk thread may use until the caller revokes it.
 *
 * <p>The bytes are copied through a bounce buffer, so no system call can change the caller's
 * memory. A call that hangs may complete at any time, long after the caller has timed out and
 * reused that memory.
 */
final class RevocableBuffer {
  /** The size of the bounce buffer, which is small enough to stay in the processor's cache. */
  private static final int STEP_BYTES = 128 << 10;

  /** Small enough that a slow disk shows progress between the steps. */
  private static final int LENT_STEP_BYTES = 1 << 20;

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

  /**
   * Like {@link #drainTo}, but gives the sink the memory itself, which saves a copy. A call that
   * hangs may then read whatever the memory holds later. This method throws in that case, so it
   * suits only a sink whose output is discarded after a failure, such as a temporary file.
   */
  void lendTo(Transfer sink) throws IOException {
    lendTo(memory.isNative() ? LENT_STEP_BYTES : STEP_BYTES, sink);
  }

  void lendTo(int stepBytes, Transfer sink) throws IOException {
    recordProgress();
    for (int at = 0; at < memory.byteSize(); at += stepBytes) {
      sink.move(at, memory.asSlice(at, Math.min(stepBytes, memory.byteSize() - at)));
      recordProgress();
    }
  }

  private MemorySegment stepAt(int position) {
    return STEPS.get().asSlice(0, Math.min(STEP_BYTES, memory.byteSize() - position));
  }

  private synchronized void copy(MemorySegment from, MemorySegment to) throws IOException {
    recordProgress();
    to.copyFrom(from);
  }

  private synchronized void recordProgress() throws IOException {
    if (revoked) {
      throw new InterruptedIOException("it was too slow");
    }
    whenProgressed.run();
  }

  /**
   * Ends the disk thread's access. After this returns, the memory is not changed, and nothing that
   * is read from it is kept.
   */
  synchronized void revoke() {
    revoked = true;
  }
}

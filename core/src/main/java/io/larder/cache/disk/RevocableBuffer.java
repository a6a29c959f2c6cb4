package io.larder.cache.disk;

import java.io.IOException;
import java.io.InterruptedIOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;

/**
 * A caller's memory, lent to a thread that works on a disk. The disk never gets its address, as a
 * call that hangs may come back at any time, long after the memory was taken back.
 */
public final class RevocableBuffer {
  /** Bytes pass through a buffer of this size, which stays in the processor's cache. */
  private static final int STEP_BYTES = 128 << 10;

  private static final ThreadLocal<MemorySegment> STEPS =
      ThreadLocal.withInitial(() -> MemorySegment.ofBuffer(ByteBuffer.allocateDirect(STEP_BYTES)));

  /** Moves one step's bytes. */
  public interface Transfer {
    void move(int position, MemorySegment step) throws IOException;
  }

  private final MemorySegment memory;
  private final Runnable whenProgressed;
  private boolean revoked;

  RevocableBuffer(MemorySegment memory, Runnable whenProgressed) {
    this.memory = memory;
    this.whenProgressed = whenProgressed;
  }

  /** Fills the memory with what the source puts in each step. */
  void fillFrom(Transfer source) throws IOException {
    for (int at = 0; at < memory.byteSize(); at += STEP_BYTES) {
      MemorySegment step = stepAt(at);
      source.move(at, step);
      copy(step, memory.asSlice(at));
    }
  }

  public void drainTo(Transfer sink) throws IOException {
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

  /** The memory is not touched after this. */
  synchronized void revoke() {
    revoked = true;
  }
}

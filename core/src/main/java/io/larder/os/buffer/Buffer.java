package io.larder.os.buffer;

import io.larder.os.Posix;
import java.lang.foreign.MemorySegment;

/**
 * Memory that is borrowed from a {@link BufferPool}. It has one owner, and no view of it may be
 * used after it is closed.
 */
public final class Buffer implements AutoCloseable {
  private final BufferPool pool;
  private final MemorySegment memory;
  private final int lengthBytes;
  private boolean closed;

  Buffer(BufferPool pool, MemorySegment memory, int lengthBytes) {
    this.pool = pool;
    this.memory = memory;
    this.lengthBytes = lengthBytes;
  }

  /** Exactly as many bytes as were asked for, with whatever the last user left in them. */
  public MemorySegment bytes() {
    if (closed) {
      throw new IllegalStateException("the buffer is back in its pool");
    }
    return memory.asSlice(0, lengthBytes);
  }

  /**
   * Frees the buffer's pages. This is for an owner that holds the buffer only to reserve its share
   * of the budget.
   */
  public void dropPages() {
    Posix.dropPages(memory);
  }

  @Override
  public void close() {
    if (!closed) {
      closed = true;
      pool.release(memory);
    }
  }
}

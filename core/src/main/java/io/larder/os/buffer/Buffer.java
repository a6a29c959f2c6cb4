package io.larder.os.buffer;

import io.larder.os.Posix;
import java.lang.foreign.MemorySegment;

/** Memory borrowed from a {@link BufferPool}. It has one owner; no view may outlive its closing. */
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

  /** Frees its pages, for an owner who wants only its share of the budget. */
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

package io.larder.os.buffer;

import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.os.Posix;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.NavigableMap;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/**
 * Off-heap buffers within a fixed budget, which counts idle buffers too.
 *
 * <p>Sizes are rounded up by at most a quarter. The buffer that was returned last is reused first,
 * since it is still in the processor's cache. As the budget runs out, idle buffers of other sizes
 * are freed, then read-ahead is refused, and only then do callers wait.
 */
public final class BufferPool implements AutoCloseable {
  private static final int MIN_BUFFER_BYTES = 32 << 10;

  /** Where a pool's memory comes from. */
  public interface Supply {
    /** Returns null if no memory is available now. */
    @Nullable MemorySegment take(int sizeBytes);

    void giveBack(MemorySegment memory);
  }

  private static final Supply ANONYMOUS =
      new Supply() {
        @Override
        public MemorySegment take(int sizeBytes) {
          return Posix.mapAnonymous(sizeBytes);
        }

        @Override
        public void giveBack(MemorySegment memory) {
          Posix.unmap(memory);
        }
      };

  private final Environment env;
  private final Supply supply;
  private final long capacityBytes;
  private final NavigableMap<Integer, Deque<MemorySegment>> idle = new TreeMap<>();
  private long idleBytes;
  private long usedBytes;
  private long releases;
  private boolean wasUsed;

  public BufferPool(Environment env, long capacityBytes) {
    this(env, capacityBytes, ANONYMOUS);
  }

  public BufferPool(Environment env, long capacityBytes, Supply supply) {
    this.env = env;
    this.supply = supply;
    this.capacityBytes = capacityBytes;
  }

  /** Returns how much of the budget a buffer of this length takes. */
  public static int roundUp(int lengthBytes) {
    int step = Math.max(MIN_BUFFER_BYTES, Integer.highestOneBit(lengthBytes) / 4);
    return Math.max(1, Math.ceilDiv(lengthBytes, step)) * step;
  }

  /** Returns a buffer, or null if more than {@code share} of the budget would then be in use. */
  public synchronized @Nullable Buffer tryAcquire(int lengthBytes, double share) {
    int size = roundUp(lengthBytes);
    if (usedBytes + size > capacityBytes * share) {
      return null;
    }
    MemorySegment memory = takeIdle(size);
    if (memory == null) {
      trimIdleTo(capacityBytes - usedBytes - size);
      memory = supply.take(size);
    }
    return memory == null ? null : adopt(memory, lengthBytes);
  }

  /**
   * Makes a buffer of memory that came from the supply, keeping its contents, even if that exceeds
   * the budget.
   */
  public synchronized Buffer adopt(MemorySegment memory, int lengthBytes) {
    usedBytes += memory.byteSize();
    wasUsed = true;
    return new Buffer(this, memory, lengthBytes);
  }

  /** Returns a buffer, or null if none is available within the timeout. */
  public synchronized @Nullable Buffer tryAcquire(int lengthBytes, Duration timeout) {
    long deadline = env.nanoTime() + timeout.toNanos();
    while (true) {
      Buffer buffer = tryAcquire(lengthBytes, 1.0);
      long left = deadline - env.nanoTime();
      if (buffer != null || left <= 0) {
        return buffer;
      }
      try {
        env.waitOn(this, Duration.ofNanos(left));
      } catch (InterruptedException e) {
        throw LarderException.interrupted();
      }
    }
  }

  /**
   * Returns a buffer, or fails with {@link Reason#OVERLOADED} if none is available within the
   * timeout.
   */
  public Buffer acquire(int lengthBytes, Duration timeout) {
    Buffer buffer = tryAcquire(lengthBytes, timeout);
    if (buffer == null) {
      throw exhausted();
    }
    return buffer;
  }

  public LarderException exhausted() {
    return new LarderException(Reason.OVERLOADED, "all buffers stayed in use; raise buffer-size");
  }

  /** Returns whether a buffer came back within the time. */
  public synchronized boolean awaitRelease(Duration timeout) {
    long before = releases;
    try {
      env.waitOn(this, timeout);
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    }
    return releases != before;
  }

  synchronized void release(MemorySegment memory) {
    releases++;
    usedBytes -= memory.byteSize();
    idleBytes += memory.byteSize();
    idle.computeIfAbsent((int) memory.byteSize(), _ -> new ArrayDeque<>()).push(memory);
    notifyAll();
  }

  private @Nullable MemorySegment takeIdle(int size) {
    Deque<MemorySegment> stack = idle.get(size);
    if (stack == null) {
      return null;
    }
    MemorySegment memory = stack.pop();
    if (stack.isEmpty()) {
      idle.remove(size);
    }
    idleBytes -= size;
    return memory;
  }

  private void trimIdleTo(long limitBytes) {
    while (idleBytes > Math.max(0, limitBytes)) {
      supply.giveBack(requireNonNull(takeIdle(idle.lastKey())));
    }
  }

  /** Returns the idle buffers to the system. */
  public synchronized void trim() {
    trimIdleTo(0);
  }

  /** Frees the idle buffers if none was asked for since the last call. */
  public synchronized void trimUnused() {
    if (!wasUsed) {
      trim();
    }
    wasUsed = false;
  }

  public long capacityBytes() {
    return capacityBytes;
  }

  public synchronized long usedBytes() {
    return usedBytes;
  }

  @Override
  public void close() {
    trim();
  }
}

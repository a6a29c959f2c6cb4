package io.larder.vfs.write;

import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockCache;
import io.larder.os.buffer.Buffer;
import io.larder.os.buffer.BufferPool;
import io.larder.os.shm.SharedCells;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;

/**
 * The buffers in which written bytes wait for their upload. They are in shared memory, so that they
 * survive the process. They count against the readers' buffer pool, and may take up to half of it.
 */
final class WriteBuffers implements BufferPool.Supply {
  private final BlockCache cache;
  private final SharedCells cells;
  private final BufferPool pool;

  /**
   * For each cell's address, the buffer that reserves its size in the readers' pool. That buffer's
   * pages are dropped, so it uses no memory itself.
   */
  private final Map<Long, Buffer> reservations = new ConcurrentHashMap<>();

  WriteBuffers(Environment env, BlockCache cache, SharedCells cells) {
    this.cache = cache;
    this.cells = cells;
    this.pool = new BufferPool(env, cache.bufferBytes() / 2, this);
  }

  @Override
  public @Nullable MemorySegment take(int sizeBytes) {
    Buffer reservation = cache.tryAcquireBuffer(sizeBytes);
    MemorySegment cell = reservation == null ? null : cells.take(sizeBytes);
    if (reservation != null && cell == null) {
      reservation.close();
    } else if (cell != null) {
      charge(cell, reservation);
    }
    return cell;
  }

  private void charge(MemorySegment cell, @Nullable Buffer reservation) {
    if (reservation != null) {
      reservation.dropPages();
      reservations.put(cell.address(), reservation);
    }
  }

  @Override
  public void giveBack(MemorySegment cell) {
    Buffer reservation = reservations.remove(cell.address());
    cells.giveBack(cell);
    if (reservation != null) {
      reservation.close();
    }
  }

  @Nullable Buffer tryTake(int lengthBytes) {
    return pool.tryAcquire(lengthBytes, 1.0);
  }

  /** Adopts a predecessor's cell, even if that exceeds this process's memory limit. */
  Buffer recover(MemorySegment cell, int lengthBytes) {
    charge(cell, cache.tryAcquireBuffer(lengthBytes));
    return pool.adopt(cell, lengthBytes);
  }

  /**
   * Returns when a buffer is released or the timeout ends. After a timeout the idle buffers are
   * freed, because buffers of other sizes may be taking up the capacity.
   */
  void awaitAny(Duration timeout) {
    if (!pool.awaitRelease(timeout)) {
      pool.trim();
    }
  }

  /** Returns the idle buffers' memory to the readers' pool. */
  void trim() {
    pool.trim();
  }

  long usedBytes() {
    return pool.usedBytes();
  }

  long limitBytes() {
    return pool.capacityBytes();
  }
}

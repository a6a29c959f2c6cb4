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
 * The memory of bytes that are on their way out. It is shared memory, so that they outlive the
 * process, and counts against up to half of the pool that reads use.
 */
final class WriteBuffers implements BufferPool.Supply {
  private final BlockCache cache;
  private final SharedCells cells;
  private final BufferPool pool;

  /** By a cell's address, the emptied buffer that stands for it in the readers' pool. */
  private final Map<Long, Buffer> shares = new ConcurrentHashMap<>();

  WriteBuffers(Environment env, BlockCache cache, SharedCells cells) {
    this.cache = cache;
    this.cells = cells;
    this.pool = new BufferPool(env, cache.bufferBytes() / 2, this);
  }

  @Override
  public @Nullable MemorySegment take(int sizeBytes) {
    Buffer share = cache.tryBorrow(sizeBytes);
    MemorySegment cell = share == null ? null : cells.take(sizeBytes);
    if (share != null && cell == null) {
      share.close();
    } else if (cell != null) {
      charge(cell, share);
    }
    return cell;
  }

  private void charge(MemorySegment cell, @Nullable Buffer share) {
    if (share != null) {
      share.dropPages();
      shares.put(cell.address(), share);
    }
  }

  @Override
  public void giveBack(MemorySegment cell) {
    Buffer share = shares.remove(cell.address());
    cells.giveBack(cell);
    if (share != null) {
      share.close();
    }
  }

  @Nullable Buffer tryTake(int lengthBytes) {
    return pool.tryAcquire(lengthBytes, 1.0);
  }

  /** Takes a predecessor's cell, even if this process has less room than that one had. */
  Buffer inherit(MemorySegment cell, int lengthBytes) {
    charge(cell, cache.tryBorrow(lengthBytes));
    return pool.adopt(cell, lengthBytes);
  }

  /**
   * Returns when a buffer has come back, or the time is up. Idle ones of other sizes may be what is
   * in the way.
   */
  void awaitAny(Duration patience) {
    if (!pool.awaitRelease(patience)) {
      pool.trim();
    }
  }

  /** Gives the readers what is idle. */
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

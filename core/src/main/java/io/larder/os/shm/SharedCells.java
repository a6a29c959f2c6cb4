package io.larder.os.shm;

import static java.util.Objects.requireNonNull;

import io.larder.os.FileRegion;
import io.larder.os.Posix;
import java.lang.foreign.MemorySegment;
import java.util.BitSet;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;

/**
 * The shared memory in which written bytes wait for their upload. It is divided into cells that
 * could each hold the largest block, and a buffer uses the start of one.
 */
public final class SharedCells {
  /** Each cell in use is a mapping, and by default a process may have 65,530. */
  public static final int COUNT = 16_384;

  private static final long CELL_BYTES = 16 << 20;

  private final FileRegion region;
  private final BitSet used = new BitSet();
  private final Map<Long, Integer> byAddress = new ConcurrentHashMap<>();

  public SharedCells(SharedFile file) {
    region = file.nextRegion(COUNT * CELL_BYTES);
  }

  /** Returns null if every cell is in use. */
  public @Nullable MemorySegment take(int lengthBytes) {
    int cell;
    synchronized (this) {
      cell = used.nextClearBit(0);
      if (cell == COUNT) {
        return null;
      }
      used.set(cell);
    }
    return map(cell, lengthBytes);
  }

  /** Maps a cell that the last server had filled. */
  public synchronized MemorySegment inherit(int cell, int lengthBytes) {
    used.set(cell);
    return map(cell, lengthBytes);
  }

  private MemorySegment map(int cell, int lengthBytes) {
    MemorySegment memory = region.slice(cell * CELL_BYTES, lengthBytes).mapResident();
    byAddress.put(memory.address(), cell);
    return memory;
  }

  /** Frees the cells that the last server left and this one has not inherited. */
  public synchronized void clearUnused() {
    for (int first = used.nextClearBit(0); first < COUNT; ) {
      int next = used.nextSetBit(first);
      int end = next < 0 ? COUNT : next;
      region.slice(first * CELL_BYTES, (end - first) * CELL_BYTES).clear();
      first = used.nextClearBit(end);
    }
  }

  public int numberOf(MemorySegment memory) {
    return requireNonNull(byAddress.get(memory.address()));
  }

  public void giveBack(MemorySegment memory) {
    int cell = requireNonNull(byAddress.remove(memory.address()));
    Posix.unmap(memory);
    region.slice(cell * CELL_BYTES, CELL_BYTES).clear();
    synchronized (this) {
      used.clear(cell);
    }
  }
}

package io.larder.cache.eviction;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Arrays;

/** Zeroed memory off the heap that grows in small steps, so that growing never copies or pauses. */
final class OffHeapArray {
  private static final int CHUNK_BITS = 16;
  private static final int OFFSET_MASK = (1 << CHUNK_BITS) - 1;

  private ByteBuffer[] chunks = new ByteBuffer[16];
  private int count;

  void growTo(long bytes) {
    while (sizeBytes() < bytes) {
      if (count == chunks.length) {
        chunks = Arrays.copyOf(chunks, 2 * count);
      }
      chunks[count++] = ByteBuffer.allocateDirect(1 << CHUNK_BITS).order(ByteOrder.nativeOrder());
    }
  }

  long sizeBytes() {
    return (long) count << CHUNK_BITS;
  }

  long getLong(long at) {
    return chunks[(int) (at >>> CHUNK_BITS)].getLong((int) at & OFFSET_MASK);
  }

  void setLong(long at, long value) {
    chunks[(int) (at >>> CHUNK_BITS)].putLong((int) at & OFFSET_MASK, value);
  }

  int getInt(long at) {
    return chunks[(int) (at >>> CHUNK_BITS)].getInt((int) at & OFFSET_MASK);
  }

  void setInt(long at, int value) {
    chunks[(int) (at >>> CHUNK_BITS)].putInt((int) at & OFFSET_MASK, value);
  }
}

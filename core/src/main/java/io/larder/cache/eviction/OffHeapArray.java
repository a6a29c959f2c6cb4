package io.larder.cache.eviction;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Arrays;

/**
 * A zero-filled array off the heap. It grows by 64 KiB pages, so growing never copies its contents
 * or causes a long pause.
 */
final class OffHeapArray {
  private static final int PAGE_BITS = 16;
  private static final int OFFSET_MASK = (1 << PAGE_BITS) - 1;

  private ByteBuffer[] pages = new ByteBuffer[16];
  private int count;

  void growTo(long bytes) {
    while (sizeBytes() < bytes) {
      if (count == pages.length) {
        pages = Arrays.copyOf(pages, 2 * count);
      }
      pages[count++] = ByteBuffer.allocateDirect(1 << PAGE_BITS).order(ByteOrder.nativeOrder());
    }
  }

  long sizeBytes() {
    return (long) count << PAGE_BITS;
  }

  long getLong(long at) {
    return pages[(int) (at >>> PAGE_BITS)].getLong((int) at & OFFSET_MASK);
  }

  void setLong(long at, long value) {
    pages[(int) (at >>> PAGE_BITS)].putLong((int) at & OFFSET_MASK, value);
  }

  int getInt(long at) {
    return pages[(int) (at >>> PAGE_BITS)].getInt((int) at & OFFSET_MASK);
  }

  void setInt(long at, int value) {
    pages[(int) (at >>> PAGE_BITS)].putInt((int) at & OFFSET_MASK, value);
  }
}

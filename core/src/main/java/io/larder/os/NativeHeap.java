package io.larder.os;

import java.lang.foreign.MemorySegment;
import org.jspecify.annotations.Nullable;

/** Memory from {@code malloc}, for pieces that are too many and too small to map one by one. */
public final class NativeHeap {
  private static final MemorySegment MALLOC = Libc.function("malloc");
  private static final MemorySegment FREE = Libc.function("free");

  private NativeHeap() {}

  /** Returns null if the system is out of memory. */
  public static @Nullable MemorySegment allocate(long lengthBytes) {
    long address = Libc.call(MALLOC, lengthBytes, 0, 0, 0, 0, 0);
    return address == 0 ? null : MemorySegment.ofAddress(address).reinterpret(lengthBytes);
  }

  public static void free(MemorySegment memory) {
    Libc.call(FREE, memory.address(), 0, 0, 0, 0, 0);
  }
}

package io.larder.erofs;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.os.Posix;
import java.lang.foreign.MemorySegment;
import java.lang.foreign.ValueLayout;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;

/** An image, read in pages of which the most useful are kept in the heap. */
public final class ImageBytes {
  /** Where the bytes come from. */
  public interface Source {
    /** Fills the buffer, which is off the heap. The range lies within the image. */
    void read(long address, MemorySegment into);
  }

  private final Source source;
  private final long lengthBytes;
  private final int pageBytes;
  private final Cache<Long, byte[]> pages;

  /** {@code pageBytes} must be a multiple of the block size. */
  public ImageBytes(Source source, long lengthBytes, int pageBytes, long heapBytes) {
    this.source = source;
    this.lengthBytes = lengthBytes;
    this.pageBytes = pageBytes;
    this.pages =
        Caffeine.newBuilder().executor(Runnable::run).maximumSize(heapBytes / pageBytes).build();
  }

  public long lengthBytes() {
    return lengthBytes;
  }

  public boolean contains(long address, long count) {
    return address >= 0 && count >= 0 && count <= lengthBytes - address;
  }

  /** Returns a little-endian view of a short range, which the caller must not change. */
  public ByteBuffer read(long address, int count) {
    if (!contains(address, count)) {
      throw Erofs.damaged("it refers to byte " + address + ", beyond its end");
    }
    int offset = (int) (address % pageBytes);
    if (count > 0 && count <= pageBytes - offset) {
      return ByteBuffer.wrap(page(address / pageBytes))
          .slice(offset, count)
          .order(ByteOrder.LITTLE_ENDIAN);
    }
    ByteBuffer joined = Erofs.buffer(count);
    for (long at = address; joined.hasRemaining(); at = address + joined.position()) {
      joined.put(read(at, (int) Math.min(joined.remaining(), pageBytes - at % pageBytes)));
    }
    return joined.flip();
  }

  /**
   * Reads outside the cache's locks, so that a page that waits for a download holds up no other.
   */
  private byte[] page(long number) {
    byte[] page = pages.getIfPresent(number);
    if (page == null) {
      long address = number * pageBytes;
      MemorySegment memory = Posix.mapAnonymous(Math.min(pageBytes, lengthBytes - address));
      try {
        source.read(address, memory);
        page = memory.toArray(ValueLayout.JAVA_BYTE);
      } finally {
        Posix.unmap(memory);
      }
      pages.put(number, page);
    }
    return page;
  }
}

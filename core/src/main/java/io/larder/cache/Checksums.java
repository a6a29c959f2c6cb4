package io.larder.cache;

import io.larder.base.Hashing;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.util.zip.CRC32C;

/**
 * Computes one checksum for each 4 KiB span of a block. The same checksums are used on disk and
 * between peers, and are verified whenever bytes come from either.
 *
 * <p>A checksum is the span's CRC-32C, masked with a hash of the block's id and the span's number.
 * So intact bytes from the wrong block or the wrong position fail the check too.
 */
public final class Checksums {
  public static final int SPAN_BYTES = 4096;

  private static final int COPY_BYTES = 8 * SPAN_BYTES;

  private Checksums() {}

  /**
   * Returns the length of the checksums for this much data. For the offset of a span, that is also
   * the position of its checksum in the table.
   */
  public static int tableBytes(int dataBytes) {
    return Math.ceilDiv(dataBytes, SPAN_BYTES) * Integer.BYTES;
  }

  public static int spanStart(int offset) {
    return offset & -SPAN_BYTES;
  }

  /** Rounds the offset up to the end of a span. */
  public static int spanEnd(BlockKey key, int offset) {
    return Math.min(key.lengthBytes(), spanStart(offset + SPAN_BYTES - 1));
  }

  /** Computes the checksums of whole spans that begin at this offset in the block. */
  public static byte[] of(BlockKey key, int offset, MemorySegment spans) {
    ByteBuffer data = spans.asByteBuffer();
    ByteBuffer table = ByteBuffer.allocate(tableBytes(data.capacity()));
    var crc = new CRC32C();
    for (int span = offset / SPAN_BYTES; table.hasRemaining(); span++) {
      crc.reset();
      crc.update(data.limit(Math.min(data.capacity(), data.position() + SPAN_BYTES)));
      table.putInt(masked(crc, key, span));
    }
    return table.array();
  }

  /**
   * Computes the same checksums as {@link #of} for a whole block that is probably not in the
   * processor's cache. CRC-32C reads a span at three places at once, which defeats the processor's
   * prefetching, so it is faster to copy the bytes first.
   */
  public static byte[] ofBlock(BlockKey key, MemorySegment block) {
    int length = (int) block.byteSize();
    ByteBuffer table = ByteBuffer.allocate(tableBytes(length));
    byte[] copy = new byte[Math.min(length, COPY_BYTES)];
    ByteBuffer data = block.asByteBuffer();
    var crc = new CRC32C();
    for (int start = 0; start < length; start += COPY_BYTES) {
      int count = Math.min(COPY_BYTES, length - start);
      data.get(copy, 0, count);
      for (int at = 0; at < count; at += SPAN_BYTES) {
        crc.reset();
        crc.update(copy, at, Math.min(SPAN_BYTES, count - at));
        table.putInt(masked(crc, key, (start + at) / SPAN_BYTES));
      }
    }
    return table.array();
  }

  private static int masked(CRC32C crc, BlockKey key, int span) {
    return (int) (crc.getValue() ^ Hashing.mix(key.id().low(), span));
  }
}

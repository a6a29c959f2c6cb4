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
      table.putInt((int) (crc.getValue() ^ Hashing.mix(key.id().low(), span)));
    }
    return table.array();
  }
}

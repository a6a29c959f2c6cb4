package io.larder.cache;

import io.larder.base.Hashing;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.util.zip.CRC32C;

/**
 * One checksum for each 4 KiB span of a block, on disk and on the wire. Each is the span's CRC-32C
 * masked by the block's id and the span's number, so good bytes in the wrong place fail too.
 */
public final class Checksums {
  public static final int SPAN_BYTES = 4096;

  private Checksums() {}

  /** The length of the checksums of this many bytes; so also where those of an offset begin. */
  public static int tableBytes(int dataBytes) {
    return Math.ceilDiv(dataBytes, SPAN_BYTES) * Integer.BYTES;
  }

  public static int spanStart(int offset) {
    return offset & -SPAN_BYTES;
  }

  /** The first offset from this one on at which a span ends. */
  public static int spanEnd(BlockKey key, int offset) {
    return Math.min(key.lengthBytes(), spanStart(offset + SPAN_BYTES - 1));
  }

  /** The checksums of whole spans that begin at this offset of the block. */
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

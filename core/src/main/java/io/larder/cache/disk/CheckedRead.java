package io.larder.cache.disk;

import io.larder.cache.BlockFile;
import io.larder.cache.BlockKey;
import io.larder.cache.Checksums;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.Arrays;

/**
 * Reads and verifies a range of a stored block, which is the block's bytes followed by their {@link
 * Checksums}.
 */
public final class CheckedRead {
  /** Reads raw bytes of the stored block, or of the checksums after it. */
  public interface Stored {
    void fill(long position, MemorySegment into) throws IOException;
  }

  private CheckedRead() {}

  /**
   * Reads whole spans directly into the caller's buffer. A span at either end that the range covers
   * only in part is verified in a temporary buffer and copied.
   */
  public static void read(Stored stored, BlockKey key, int offset, MemorySegment into)
      throws IOException {
    int end = offset + (int) into.byteSize();
    int wholeEnd = end == key.lengthBytes() ? end : Checksums.spanStart(end);
    for (int at = offset; at < end; ) {
      int start = Checksums.spanStart(at);
      if (start == at && at < wholeEnd) {
        readSpans(stored, key, at, into.asSlice(at - offset, wholeEnd - at));
        at = wholeEnd;
      } else {
        MemorySegment span =
            MemorySegment.ofArray(new byte[Checksums.spanEnd(key, at + 1) - start]);
        readSpans(stored, key, start, span);
        int count = Math.min(end, start + (int) span.byteSize()) - at;
        MemorySegment.copy(span, at - start, into, at - offset, count);
        at += count;
      }
    }
  }

  private static void readSpans(Stored stored, BlockKey key, int offset, MemorySegment into)
      throws IOException {
    stored.fill(offset, into);
    if (!Arrays.equals(
        checksums(stored, key, offset, (int) into.byteSize()), Checksums.of(key, offset, into))) {
      throw new BlockFile.DamagedException("it fails its checksum");
    }
  }

  public static byte[] checksums(Stored stored, BlockKey key, int offset, int lengthBytes)
      throws IOException {
    byte[] table = new byte[Checksums.tableBytes(lengthBytes)];
    stored.fill(
        (long) key.lengthBytes() + Checksums.tableBytes(offset), MemorySegment.ofArray(table));
    return table;
  }
}

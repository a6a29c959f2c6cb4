package io.larder.backend.volume.format;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.TreeMap;

/**
 * A record of a chunk's list: bytes {@code [offset, offset + length)} of the immutable slice {@code
 * id}, which has {@code size} bytes in all, lie at {@code position} in the chunk. Id 0 is a hole.
 */
public record Slice(int position, long id, int size, int offset, int length) {
  public static final int CHUNK_BYTES = 64 << 20;

  private static final int RECORD_BYTES = 24;

  public byte[] encode() {
    return ByteBuffer.allocate(RECORD_BYTES)
        .putInt(position)
        .putLong(id)
        .putInt(size)
        .putInt(offset)
        .putInt(length)
        .array();
  }

  public static Slice decode(long inode, byte[] stored) {
    if (stored.length == RECORD_BYTES) {
      ByteBuffer in = ByteBuffer.wrap(stored);
      var slice = new Slice(in.getInt(), in.getLong(), in.getInt(), in.getInt(), in.getInt());
      if (within(slice.position, slice.length, CHUNK_BYTES)
          && (slice.id == 0
              || (slice.size <= CHUNK_BYTES && within(slice.offset, slice.length, slice.size)))) {
        return slice;
      }
    }
    throw new LarderException(Reason.CORRUPT, "a slice record of inode " + inode + " is damaged");
  }

  private static boolean within(int start, int length, int limit) {
    return start >= 0 && length >= 0 && (long) start + length <= limit;
  }

  /**
   * Applies records in the order in which they were written, and returns the visible pieces. Those
   * are sorted and do not overlap, and holes are left out.
   */
  public static List<Slice> overlay(List<Slice> oldestFirst) {
    var visible = new TreeMap<Integer, Slice>();
    for (Slice slice : oldestFirst) {
      if (slice.length > 0) {
        splitAt(visible, slice.position);
        splitAt(visible, slice.end());
        visible.subMap(slice.position, slice.end()).clear();
        if (slice.id != 0) {
          visible.put(slice.position, slice);
        }
      }
    }
    return List.copyOf(visible.values());
  }

  private static void splitAt(NavigableMap<Integer, Slice> visible, int position) {
    Map.Entry<Integer, Slice> before = visible.lowerEntry(position);
    if (before != null && before.getValue().end() > position) {
      Slice whole = before.getValue();
      int head = position - whole.position;
      visible.put(
          whole.position, new Slice(whole.position, whole.id, whole.size, whole.offset, head));
      visible.put(
          position,
          new Slice(position, whole.id, whole.size, whole.offset + head, whole.length - head));
    }
  }

  public int end() {
    return position + length;
  }
}

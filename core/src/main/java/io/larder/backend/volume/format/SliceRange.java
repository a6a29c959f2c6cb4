package io.larder.backend.volume.format;

import java.util.ArrayList;
import java.util.List;
import java.util.SortedMap;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/**
 * Bytes of a file that lie together in one slice. Unlike a {@link Slice}, it is placed in the whole
 * file, and may cross the end of a chunk.
 *
 * @param owner the chunk whose record this was read from; null for a slice that is new
 */
public record SliceRange(
    long fileOffset, int lengthBytes, SliceRef slice, int sliceOffset, @Nullable Owner owner) {
  /** One chunk of a file. */
  public record Owner(long inode, long chunk) {}

  /** Returns the parts of a chunk's visible records that lie between two offsets of its file. */
  public static List<SliceRange> within(List<Slice> visible, Owner chunk, long from, long until) {
    var ranges = new ArrayList<SliceRange>();
    for (Slice record : visible) {
      long at = chunk.chunk() * Slice.CHUNK_BYTES + record.position();
      long start = Math.max(from, at);
      long end = Math.min(until, at + record.length());
      if (start < end) {
        ranges.add(
            new SliceRange(
                start,
                (int) (end - start),
                new SliceRef(record.id(), record.size()),
                record.offset() + (int) (start - at),
                chunk));
      }
    }
    return ranges;
  }

  public long end() {
    return fileOffset + lengthBytes;
  }

  public SliceRange movedBy(long bytes) {
    return new SliceRange(fileOffset + bytes, lengthBytes, slice, sliceOffset, owner);
  }

  /** Returns whether the other range follows this one, both in the file and in the same slice. */
  public boolean isContinuedBy(SliceRange next) {
    return end() == next.fileOffset
        && slice.equals(next.slice)
        && sliceOffset + lengthBytes == next.sliceOffset;
  }

  /** Joins each range with the next, if that continues it. */
  public static List<SliceRange> joinAll(List<SliceRange> sorted) {
    var joined = new ArrayList<SliceRange>();
    for (SliceRange next : sorted) {
      if (!joined.isEmpty() && joined.getLast().isContinuedBy(next)) {
        SliceRange last = joined.removeLast();
        joined.add(
            new SliceRange(
                last.fileOffset,
                last.lengthBytes + next.lengthBytes,
                last.slice,
                last.sliceOffset,
                last.owner));
      } else {
        joined.add(next);
      }
    }
    return joined;
  }

  /** Returns a record for each chunk that the range touches, by the chunk's index. */
  public SortedMap<Long, Slice> records() {
    var records = new TreeMap<Long, Slice>();
    for (long at = fileOffset; at < end(); ) {
      int position = (int) (at % Slice.CHUNK_BYTES);
      int count = (int) Math.min(end() - at, Slice.CHUNK_BYTES - position);
      records.put(
          at / Slice.CHUNK_BYTES,
          new Slice(
              position,
              slice.id(),
              slice.sizeBytes(),
              sliceOffset + (int) (at - fileOffset),
              count));
      at += count;
    }
    return records;
  }
}

package io.larder.backend.bucket.inode;

import io.larder.config.Units;
import java.util.ArrayList;
import java.util.List;

/**
 * How a multipart upload divides a file into parts. An upload has at most 10,000 parts, and the
 * length of a stream is not known when it begins, so its parts grow as it goes on.
 *
 * @param firstBytes the size of each of the first {@code equalParts} parts
 * @param partsPerSize how many parts have each later size, which is twice the one before
 */
public record PartLayout(long firstBytes, int equalParts, int partsPerSize) {
  public static final int MAX_PARTS = 10_000;

  /** Keeps parts of 8 MiB, which are uploaded from memory, for the first 46 GiB. */
  public static final PartLayout GROWING = new PartLayout(8 * Units.MIB, 6000, 200);

  /** Keeps a part of the {@link #GROWING} layout below 2 GiB, the most that a buffer can hold. */
  private static final int MAX_GROWTH = 255;

  /** One part, from its first byte up to its end. Parts are numbered from 1. */
  public record Part(int number, long start, long end) {
    public long lengthBytes() {
      return end - start;
    }

    /** Returns what a file of this length has of the part. */
    public Part upTo(long fileBytes) {
      return new Part(number, start, Math.min(end, fileBytes));
    }
  }

  public static PartLayout equal(long partBytes) {
    return new PartLayout(partBytes, MAX_PARTS, MAX_PARTS);
  }

  /** Returns the part that holds this offset. */
  public Part partAt(long offset) {
    long start = 0;
    int number = 1;
    long size = firstBytes;
    for (int count = equalParts; offset >= start + count * size; count = partsPerSize) {
      start += count * size;
      number += count;
      size = Math.min(2 * size, MAX_GROWTH * firstBytes);
    }
    long index = (offset - start) / size;
    return new Part(number + (int) index, start + index * size, start + (index + 1) * size);
  }

  /** Returns the parts of a file of this length. */
  public List<Part> partsOf(long fileBytes) {
    var parts = new ArrayList<Part>();
    for (long at = 0; at < fileBytes; at = parts.getLast().end()) {
      parts.add(partAt(at).upTo(fileBytes));
    }
    return parts;
  }

  public boolean holds(long fileBytes) {
    return fileBytes == 0 || partAt(fileBytes - 1).number() <= MAX_PARTS;
  }
}

package io.larder.vfs.spi;

import io.larder.vfs.model.Attributes;
import java.util.List;

/**
 * Where the bytes of one chunk of a file are stored, together with the attributes that the file had
 * at the same instant.
 *
 * @param extents sorted, not overlapping, and within the file's length; the gaps between them are
 *     holes
 */
public record ChunkLayout(Attributes attributes, List<Extent> extents) {
  /** The size of a chunk. A file is divided into chunks at multiples of this offset. */
  public static final long CHUNK_BYTES = 64 << 20;

  /** Returns the extents that end after this file offset. */
  public List<Extent> from(long offset) {
    int low = 0;
    int high = extents.size();
    while (low < high) {
      int middle = (low + high) >>> 1;
      if (extents.get(middle).end() <= offset) {
        low = middle + 1;
      } else {
        high = middle;
      }
    }
    return extents.subList(low, extents.size());
  }
}

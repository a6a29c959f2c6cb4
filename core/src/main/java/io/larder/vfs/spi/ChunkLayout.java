package io.larder.vfs.spi;

import io.larder.vfs.model.Attributes;
import java.util.List;

/**
 * One window of a file, with the attributes that the file had at the same instant.
 *
 * @param extents in order, apart, and within the file's length; the gaps are holes
 */
public record ChunkLayout(Attributes attributes, List<Extent> extents) {
  public static final long WINDOW_BYTES = 64 << 20;

  /** The extents that end after this offset. */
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

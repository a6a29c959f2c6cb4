package io.larder.cache.resident;

import io.larder.base.Hashing;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.config.Units;
import java.nio.ByteBuffer;
import java.util.List;

/**
 * The blocks that make up one version of a whole file.
 *
 * @param ranges sorted and not overlapping; the gaps between them are holes
 */
public record FileLayout(long inode, long lengthBytes, List<Range> ranges) {
  /** Smaller files are never resident, because the page cache serves them as well. */
  public static final long MIN_BYTES = 8 * Units.MIB;

  /** The most ranges that a resident file may have, as its layout must fit in the heap. */
  public static final long MAX_RANGES = Runtime.getRuntime().maxMemory() / 4096;

  /** Bytes of the file that lie together in one block. */
  public record Range(long fileOffset, int lengthBytes, BlockKey block, int blockOffset) {
    public long end() {
      return fileOffset + lengthBytes;
    }

    public boolean isWholeBlock() {
      return lengthBytes == block.lengthBytes();
    }
  }

  /** Returns a digest that two layouts share only if their files have the same bytes. */
  public BlockId contentId() {
    var text = ByteBuffer.allocate(Long.BYTES + 4 * Long.BYTES * ranges.size());
    text.putLong(lengthBytes);
    for (Range range : ranges) {
      text.putLong(range.fileOffset()).putInt(range.lengthBytes()).putInt(range.blockOffset());
      text.putLong(range.block().id().high()).putLong(range.block().id().low());
    }
    ByteBuffer digest = ByteBuffer.wrap(Hashing.sha256(text.array()));
    return new BlockId(digest.getLong(), digest.getLong());
  }

  /** Returns the file's length without its holes. */
  public long storedBytes() {
    return ranges.stream().mapToLong(Range::lengthBytes).sum();
  }
}

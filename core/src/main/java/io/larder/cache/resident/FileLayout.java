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
 * @param version a number that changes whenever the file is written
 * @param ranges sorted and not overlapping; the gaps between them are holes
 */
public record FileLayout(long inode, long lengthBytes, long version, List<Range> ranges) {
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

  /** What a resident file holds: its {@link #contentId}, and its {@link #fingerprint}. */
  public record Content(BlockId id, long fingerprint) {}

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

  /**
   * Returns a number by which this version is recognised without fetching all of its layout. It
   * includes a block, because the names of all blocks change when a volume is restored from a dump.
   */
  public static long fingerprint(long version, BlockKey firstBlock) {
    return Hashing.mix(version, firstBlock.id().low());
  }

  public Content content() {
    return new Content(contentId(), fingerprint(version, ranges.getFirst().block()));
  }

  /** Returns the file's length without its holes. */
  public long storedBytes() {
    return ranges.stream().mapToLong(Range::lengthBytes).sum();
  }
}

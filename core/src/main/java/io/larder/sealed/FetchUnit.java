package io.larder.sealed;

import io.larder.cache.BlockCache;
import io.larder.cache.BlockKey;
import io.larder.cache.BlockRange;
import io.larder.vfs.spi.Extent;
import java.util.ArrayList;
import java.util.List;

/**
 * How much a miss on a small file fetches. One block of an image holds many such files, so fetching
 * all of it pays only if it then stays cached.
 */
enum FetchUnit {
  /** The image fits in the local cache, which gets the whole block. */
  BLOCK,

  /**
   * The image fits only in the group. The block's owner gets all of it, and sends only the file.
   */
  BLOCK_IN_GROUP,

  /** The image fits nowhere, so each file is fetched and cached as a block of its own. */
  FILE;

  /** Inodes and the tiny files between them are fetched in ranges of this length. */
  private static final int METADATA_RANGE_BYTES = 64 << 10;

  /** Returns the extents through which to read these, which lie in whole blocks of the image. */
  List<Extent> apply(List<Extent> stored, boolean isMetadata, BlockCache cache) {
    if (this == BLOCK) {
      return stored;
    }
    var extents = new ArrayList<Extent>();
    for (Extent extent : stored) {
      BlockKey block = extent.block();
      if (extent.lengthBytes() > block.lengthBytes() / 2
          || !cache.readsRanges()
          || cache.has(block)) {
        extents.add(extent);
      } else if (this == BLOCK_IN_GROUP) {
        extents.add(
            new Extent(
                extent.fileOffset(), extent.lengthBytes(), block, extent.blockOffset(), true));
      } else if (isMetadata) {
        addAlignedRanges(extents, extent);
      } else {
        BlockKey own = new BlockRange(block, extent.blockOffset(), extent.lengthBytes()).key();
        extents.add(new Extent(extent.fileOffset(), extent.lengthBytes(), own, 0));
      }
    }
    return extents;
  }

  private static void addAlignedRanges(List<Extent> extents, Extent extent) {
    for (int done = 0; done < extent.lengthBytes(); done += extents.getLast().lengthBytes()) {
      int within = (extent.blockOffset() + done) % METADATA_RANGE_BYTES;
      int start = extent.blockOffset() + done - within;
      var range =
          new BlockRange(
              extent.block(),
              start,
              Math.min(METADATA_RANGE_BYTES, extent.block().lengthBytes() - start));
      extents.add(
          new Extent(
              extent.fileOffset() + done,
              Math.min(extent.lengthBytes() - done, range.lengthBytes() - within),
              range.key(),
              within));
    }
  }
}

package io.larder.vfs.spi;

import io.larder.cache.BlockCache;
import io.larder.cache.BlockKey;

/**
 * A range of a file's bytes that is stored contiguously in one block.
 *
 * @param isReadExactly whether a reader should leave the rest of the block in the cache group,
 *     because it holds other files
 */
public record Extent(
    long fileOffset, int lengthBytes, BlockKey block, int blockOffset, boolean isReadExactly) {
  public Extent(long fileOffset, int lengthBytes, BlockKey block, int blockOffset) {
    this(fileOffset, lengthBytes, block, blockOffset, false);
  }

  /** Returns how to read this extent, for a reader that would otherwise have this intent. */
  public BlockCache.Intent intentFor(BlockCache.Intent guessed) {
    return isReadExactly && guessed != BlockCache.Intent.CACHED_ONLY
        ? BlockCache.Intent.EXACT
        : guessed;
  }

  public long end() {
    return fileOffset + lengthBytes;
  }
}

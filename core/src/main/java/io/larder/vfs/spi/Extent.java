package io.larder.vfs.spi;

import io.larder.cache.BlockKey;

/** A range of a file's bytes that is stored contiguously in one block. */
public record Extent(long fileOffset, int lengthBytes, BlockKey block, int blockOffset) {
  public long end() {
    return fileOffset + lengthBytes;
  }
}

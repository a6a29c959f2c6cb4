package io.larder.vfs.spi;

import io.larder.cache.BlockKey;

/** A run of a file's bytes that lies in one block. */
public record Extent(long fileOffset, int lengthBytes, BlockKey block, int blockOffset) {
  public long end() {
    return fileOffset + lengthBytes;
  }
}

package io.larder.backend.volume.staging;

import io.larder.backend.volume.block.SliceBlock;
import io.larder.cache.BlockFile;
import io.larder.cache.BlockKey;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.time.Instant;

/**
 * A staged block and its file, which has the same layout as a cache file.
 *
 * @param inherited whether an earlier process staged it
 */
record StagedBlock(SliceBlock block, BlockKey key, Path file, Instant since, boolean inherited) {
  void read(int offset, MemorySegment into) throws IOException {
    try (BlockFile stored = BlockFile.open(key, file)) {
      stored.read(offset, into);
    }
  }
}

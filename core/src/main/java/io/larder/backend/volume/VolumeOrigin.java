package io.larder.backend.volume;

import io.larder.backend.volume.block.BlockStore;
import io.larder.backend.volume.block.SliceBlock;
import io.larder.cache.BlockKey;
import io.larder.cache.Origin;
import java.lang.foreign.MemorySegment;

/**
 * Lets the caches download a volume's blocks from its object store.
 *
 * @param precondition throws if the blocks' names can no longer be trusted
 */
public record VolumeOrigin(BlockStore blocks, Runnable precondition) implements Origin {
  @Override
  public void download(BlockKey key, int offset, MemorySegment into) {
    precondition.run();
    blocks.download(SliceBlock.of(key), offset, into);
  }

  @Override
  public boolean readsRanges() {
    return blocks.arePlain();
  }
}

package io.larder.cache;

import io.larder.base.LarderException;
import java.lang.foreign.MemorySegment;

/** An origin that also downloads the keys of {@link BlockRange}s. */
public record RangeOrigin(Origin blocks) implements Origin {
  @Override
  public void download(BlockKey key, int offset, MemorySegment into) {
    BlockRange range = BlockRange.of(key).orElse(null);
    if (range == null) {
      blocks.download(key, offset, into);
    } else if (blocks.readsRanges()) {
      blocks.download(range.block(), range.offset() + offset, into);
    } else {
      throw LarderException.unsupported("compressed and encrypted blocks are only read whole");
    }
  }

  @Override
  public boolean readsRanges() {
    return blocks.readsRanges();
  }

  @Override
  public boolean isOnlyHere(BlockKey key) {
    return blocks.isOnlyHere(key);
  }
}

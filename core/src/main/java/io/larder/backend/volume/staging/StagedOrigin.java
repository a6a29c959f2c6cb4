package io.larder.backend.volume.staging;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.cache.BlockKey;
import io.larder.cache.Origin;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.Optional;

/** An origin that serves staged blocks from their disk, and all others from the object store. */
public record StagedOrigin(Staging staging, Origin store) implements Origin {
  @Override
  public void download(BlockKey key, int offset, MemorySegment into) {
    Optional<StagedBlock> staged = staging.find(key);
    if (read(staged.filter(block -> block.key().equals(key)), offset, into)) {
      return;
    }
    try {
      store.download(key, offset, into);
    } catch (LarderException e) {
      // A block that was staged in another incarnation is used only if the store has no object with
      // its name.
      if (e.reason() != Reason.OBJECT_MISSING || !read(staged, offset, into)) {
        throw e;
      }
    }
  }

  private static boolean read(Optional<StagedBlock> block, int offset, MemorySegment into) {
    try {
      if (block.isPresent()) {
        block.get().read(offset, into);
      }
      return block.isPresent();
    } catch (IOException e) {
      // Most likely the block has just been uploaded, and its file deleted.
      return false;
    }
  }

  @Override
  public boolean readsRanges() {
    return store.readsRanges();
  }

  @Override
  public boolean isOnlyHere(BlockKey key) {
    return staging.holds(key);
  }
}

package io.larder.cache;

import java.lang.foreign.MemorySegment;

/** The source of blocks that no cache has. Each back end implements it over its object store. */
public interface Origin {
  /**
   * Fills the buffer with the block's bytes from the offset on, and retries transient failures. The
   * range must be the whole block unless {@link #readsRanges} is true.
   */
  void download(BlockKey key, int offset, MemorySegment into);

  /** Returns whether a range of a block can be downloaded without the rest. */
  boolean readsRanges();

  /** Returns whether the block exists only in this process, so that no peer can have it. */
  default boolean isOnlyHere(BlockKey key) {
    return false;
  }
}

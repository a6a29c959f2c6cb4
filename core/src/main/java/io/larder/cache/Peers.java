package io.larder.cache;

import java.lang.foreign.MemorySegment;

/** Other caches that are asked before the {@link Origin}. They are only ever an optimisation. */
public interface Peers {
  Peers NONE =
      new Peers() {
        @Override
        public boolean shouldAsk(BlockKey key) {
          return false;
        }

        @Override
        public boolean read(BlockKey key, int offset, MemorySegment into) {
          return false;
        }
      };

  /** Whether downloading this block is somebody else's job. */
  boolean shouldAsk(BlockKey key);

  /** Fills the buffer with checked bytes of whole {@link Checksums spans}; false on any failure. */
  boolean read(BlockKey key, int offset, MemorySegment into);
}

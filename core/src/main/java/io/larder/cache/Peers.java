package io.larder.cache;

import io.larder.os.buffer.Buffer;
import java.lang.foreign.MemorySegment;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Other caches that are asked before the {@link Origin}. They are only ever an optimisation. */
public interface Peers {
  Peers NONE = new Peers() {};

  /** What the cache lends its peers. */
  interface Local {
    /** From the origin. */
    void download(BlockKey key, int offset, MemorySegment into);

    /** A buffer that nobody needs now, or null. It never waits. */
    @Nullable Buffer trySpare(int lengthBytes);

    long bufferBytes();
  }

  /** Whether downloading this block is somebody else's job. */
  default boolean shouldAsk(BlockKey key) {
    return false;
  }

  /** Whether another cache on this host keeps the block, so that this one need not. */
  default boolean isKeptNearby(BlockKey key) {
    return false;
  }

  /**
   * Fills the buffer with checked bytes of whole {@link Checksums spans}, from the origin if no
   * peer has them. Returns whether a peer sent them.
   */
  default boolean read(
      BlockKey key, int offset, MemorySegment into, Retention retention, Local local) {
    local.download(key, offset, into);
    return false;
  }

  /** As {@link #read}, if a peer has the block already. It waits for no download. */
  default boolean peek(BlockKey key, int offset, MemorySegment into) {
    return false;
  }

  /**
   * Gets a block that is this process's job from a peer that has it already. It waits for no
   * download.
   */
  default boolean recover(BlockKey key, MemorySegment into) {
    return false;
  }

  /** This process has downloaded the block, and has it on its disk. */
  default void downloaded(BlockKey key) {}

  /**
   * Offers a block that was written here, without waiting. The bytes are borrowed. Returns whether
   * to keep it here.
   */
  default boolean fill(BlockKey key, MemorySegment block, List<Pin> pins, Local local) {
    return false;
  }

  /** Asks those that may have the block to forget it. */
  default void drop(BlockKey key) {}

  /** Gets a block from another group, if that has it. */
  default boolean borrow(String group, BlockKey key, MemorySegment into) {
    return false;
  }

  default void countRead(long directory, long lengthBytes) {}

  default boolean isEmpty() {
    return true;
  }
}

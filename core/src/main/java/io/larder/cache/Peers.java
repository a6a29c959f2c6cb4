package io.larder.cache;

import io.larder.os.buffer.Buffer;
import java.lang.foreign.MemorySegment;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * The other caches in the cache group, which are asked for a block before the {@link Origin}. They
 * only add speed: no read depends on a peer. The default methods describe a process that has no
 * group.
 */
public interface Peers {
  Peers NONE = new Peers() {};

  /** What the local cache provides to the implementation of {@link Peers}. */
  interface LocalCache {
    /** Downloads a range of the block from the origin. */
    void download(BlockKey key, int offset, MemorySegment into);

    /** Returns a buffer from the pool, or null if none is free. It never waits. */
    @Nullable Buffer tryAcquireBuffer(int lengthBytes);

    long bufferBytes();

    /**
     * Takes the checksums of the range that a peer has sent, so that they need not be computed
     * again. Any thread may call this.
     */
    default void verified(byte[] checksums) {}
  }

  /** Returns whether another member owns the block, and so should be asked for it. */
  default boolean shouldAsk(BlockKey key) {
    return false;
  }

  /** Whether another cache on this host keeps the block, so that this one need not. */
  default boolean isKeptNearby(BlockKey key) {
    return false;
  }

  /**
   * Fills the buffer with verified bytes, from a peer if possible and otherwise from the origin.
   * The range must consist of whole {@link Checksums spans}. Returns whether a peer sent the bytes.
   */
  default boolean read(
      BlockKey key, int offset, MemorySegment into, Retention retention, LocalCache local) {
    local.download(key, offset, into);
    return false;
  }

  /**
   * Reads the range only if a peer has it cached, and returns whether one did. It never waits for a
   * download.
   */
  default boolean peek(BlockKey key, int offset, MemorySegment into) {
    return false;
  }

  /**
   * Fetches a block that this process owns from a peer that has it cached, such as its former
   * owner. Returns whether one had it. It never waits for a download.
   */
  default boolean recover(BlockKey key, MemorySegment into) {
    return false;
  }

  /** Called when this process has downloaded the block and stored it on its disk. */
  default void downloaded(BlockKey key) {}

  /**
   * Offers a newly written block to its owners, without waiting. The bytes are borrowed. Returns
   * whether this process is one of the owners, and so should cache the block itself.
   */
  default boolean fill(BlockKey key, MemorySegment block, List<Pin> pins, LocalCache local) {
    return false;
  }

  /** Asks the peers that may have the block to remove it. */
  default void drop(BlockKey key) {}

  /** Fetches a block from another cache group. Returns false if that group has not cached it. */
  default boolean readFromGroup(String group, BlockKey key, MemorySegment into) {
    return false;
  }

  default void countRead(long directory, long lengthBytes) {}

  default boolean isEmpty() {
    return true;
  }
}

package io.larder.cache.disk;

import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.OpenBlock;
import io.larder.cache.Pin;
import io.larder.cache.Retention;
import io.larder.cache.eviction.AdmissionResult;
import io.larder.cache.eviction.BlockIndex;
import java.lang.foreign.MemorySegment;
import org.jspecify.annotations.Nullable;

/**
 * One store for cached blocks: a directory, or memory. Every call returns within a bounded time,
 * and a failure of the disk appears as a miss or a refusal, not as an exception.
 */
public sealed interface CacheDisk extends AutoCloseable permits DirectoryDisk, MemoryDisk {
  /** Returns the disk's path, which is also hashed to decide which blocks belong on the disk. */
  String name();

  BlockIndex index();

  /**
   * Reads a range of the block, and returns false on a miss. A damaged block is removed and counts
   * as a miss.
   */
  boolean read(BlockKey key, int offset, MemorySegment into, Retention retention);

  @Nullable OpenBlock openBlock(BlockKey key, Retention retention);

  /** Returns the block's length, or 0 if the block is not on this disk. */
  int lengthOf(BlockId id);

  /** Returns true if the first scan has finished, or if the disk is unreadable anyway. */
  boolean hasScanned();

  /** Offers a block to this disk. The bytes are borrowed. */
  AdmissionResult write(BlockKey key, MemorySegment data, byte[] checksums, Retention retention);

  /**
   * Updates the recency of a cached block for a warm-up, and adds the retention's pin. Returns
   * false if the pin could not be saved.
   */
  boolean promote(BlockKey key, Retention retention);

  void movePin(Pin pin);

  void drop(BlockId id);

  boolean canRead();

  /** Returns whether the disk can be both read and written. */
  default boolean isHealthy() {
    return true;
  }

  /** Returns why the disk accepts no blocks, or an empty string if it does. */
  String problem();

  /** Returns this disk's share of {@code cache-size}. */
  long capacityBytes();

  /** Returns the space that the cache uses on this disk, including its directories. */
  long usedBytes();

  /** Does the disk's periodic work. It is called every second, and must not block. */
  void tick();

  @Override
  void close();
}

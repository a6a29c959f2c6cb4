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

/** One place for cached blocks: a directory, or memory. No call waits long, and none fails. */
public sealed interface CacheDisk extends AutoCloseable permits DirectoryDisk, MemoryDisk {
  /** Its path, which also decides which blocks belong on it. */
  String name();

  BlockIndex index();

  /** Returns false on a miss. A damaged block is removed, and is a miss. */
  boolean read(BlockKey key, int offset, MemorySegment into, Retention retention);

  @Nullable OpenBlock hold(BlockKey key, Retention retention);

  /** The length of a block; 0 if it is not here. */
  int lengthOf(BlockId id);

  /** Whether its index knows all that it has, or it cannot be read anyway. */
  boolean isListed();

  /** The bytes are borrowed. */
  AdmissionResult write(BlockKey key, MemorySegment data, byte[] checksums, Retention retention);

  /** Raises a block that is here, for a warm-up. Returns false if that could not be recorded. */
  boolean promote(BlockKey key, Retention retention);

  void movePin(Pin pin);

  void drop(BlockId id);

  boolean canRead();

  /** Whether it can be both read and written. */
  default boolean isWell() {
    return true;
  }

  /** Why it takes no blocks; empty if it does. */
  String trouble();

  /** Its part of {@code cache-size}. */
  long capacityBytes();

  /** With the directories. */
  long usedBytes();

  /** Called every second. It never waits. */
  void tick();

  @Override
  void close();
}

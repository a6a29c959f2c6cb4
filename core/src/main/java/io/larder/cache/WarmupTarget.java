package io.larder.cache;

import io.larder.cache.resident.FileLayout;
import io.larder.cache.resident.ResidentFill;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * The caches that a warm-up fills: either this process's own cache, or those of a group's members.
 * Maps in the results are keyed by the name of the cache.
 */
public interface WarmupTarget {
  /**
   * Whether a cache has a block, and whether it is pinned. The order is from weakest to strongest,
   * and must not change.
   */
  enum BlockStatus {
    ABSENT,
    CACHED,
    PINNED_BY_OTHERS,
    PINNED
  }

  /** An amount of cache space, in bytes and in blocks. A cache limits both. */
  record Capacity(long bytes, long blocks) {
    /** Returns the space that one block takes on a disk with 4 KiB pages. */
    public static Capacity of(BlockKey key) {
      return new Capacity(
          Math.ceilDiv(BlockFile.lengthOf(key), Checksums.SPAN_BYTES) * Checksums.SPAN_BYTES, 1);
    }

    public Capacity plus(Capacity other) {
      return new Capacity(bytes + other.bytes, blocks + other.blocks);
    }

    public boolean isAtLeast(Capacity other) {
      return bytes >= other.bytes && blocks >= other.blocks;
    }
  }

  /**
   * Returns how much each cache could take if it evicted every block that is not pinned.
   *
   * @param forPins whether to count only the share of the cache that pinned blocks may take
   */
  Map<String, Capacity> capacities(boolean forPins);

  /** Returns the caches that should have the block. It sends no request. */
  List<String> ownersOf(BlockId block);

  /**
   * Returns a value that changes when a cache joins, leaves or restarts. After such a change,
   * earlier results of {@link #check} may be out of date.
   */
  String membership();

  /** Asks each of the block's owners whether it has the block, and with which pins. */
  Map<String, BlockStatus> check(BlockKey key, @Nullable Pin pin);

  /**
   * Caches the block, and returns once each of its owners has it on disk.
   *
   * @param fromGroup the group to copy the block from, or empty to download it from the origin
   */
  void warm(BlockKey key, @Nullable Pin pin, String fromGroup);

  /**
   * Begins to make a file resident, if this target can. The caller then warms the file's blocks,
   * and completes and closes the fill.
   */
  default Optional<ResidentFill> makeResident(
      Supplier<Optional<FileLayout>> file, @Nullable Pin pin) {
    return Optional.empty();
  }

  void evict(BlockKey key);

  /** Sets the deadline for all blocks of the pin. */
  void movePin(Pin pin);
}

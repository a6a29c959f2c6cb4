package io.larder.cache;

import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** The caches that a warm-up fills: this process's own, or a group's. Each has a name. */
public interface WarmupTarget {
  /** What a cache has of a block, the least first. */
  enum Holding {
    ABSENT,
    CACHED,
    PINNED_BY_OTHERS,
    PINNED
  }

  /** What a cache could take beside its pins, if all else gave way. */
  record Room(long bytes, long blocks) {
    /** What one block takes, on a disk with the usual pages. */
    public static Room of(BlockKey key) {
      return new Room(
          Math.ceilDiv(BlockFile.lengthOf(key), Checksums.SPAN_BYTES) * Checksums.SPAN_BYTES, 1);
    }

    public Room plus(Room other) {
      return new Room(bytes + other.bytes, blocks + other.blocks);
    }

    public boolean holds(Room other) {
      return bytes >= other.bytes && blocks >= other.blocks;
    }
  }

  Map<String, Room> rooms(boolean forPins);

  /** The caches that should have the block. It asks nobody. */
  List<String> ownersOf(BlockId block);

  /** Changes when a cache comes, goes or restarts, after which what it said before may not hold. */
  String membership();

  /** Asks each of the block's owners. */
  Map<String, Holding> check(BlockKey key, @Nullable Pin pin);

  /**
   * Returns once each owner has the block on its disk.
   *
   * @param fromGroup the group to fetch it from; empty for the origin
   */
  void warm(BlockKey key, @Nullable Pin pin, String fromGroup);

  void evict(BlockKey key);

  /** Gives all the pin's blocks its deadline. */
  void movePin(Pin pin);
}

package io.larder.cache.eviction;

import io.larder.cache.BlockClass;
import java.util.List;

/**
 * The queues that order blocks for eviction. Each class of blocks has one, except that normal
 * blocks have two. A lower number means a higher priority.
 */
public enum EvictionQueue {
  PINNED(0, BlockClass.PINNED),
  INDEX(1, BlockClass.INDEX),
  /** Normal blocks that the policy has chosen to keep. */
  MAIN(2, BlockClass.NORMAL),
  /**
   * The admission window, a small queue of normal blocks that were not admitted to {@link #MAIN}.
   * It serves repeated reads that come close together.
   */
  WINDOW(3, BlockClass.NORMAL),
  DISPOSABLE(4, BlockClass.DISPOSABLE);

  static final List<EvictionQueue> BY_NUMBER = List.of(values());

  final int number;
  final BlockClass blockClass;

  EvictionQueue(int number, BlockClass blockClass) {
    this.number = number;
    this.blockClass = blockClass;
  }

  static EvictionQueue of(BlockClass blockClass) {
    return switch (blockClass) {
      case PINNED -> PINNED;
      case INDEX -> INDEX;
      case NORMAL -> MAIN;
      case DISPOSABLE -> DISPOSABLE;
    };
  }
}

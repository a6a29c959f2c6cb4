package io.larder.cache.eviction;

import io.larder.cache.BlockClass;
import java.util.List;

/** The list that a block is in. Normal blocks have two. */
public enum EvictionQueue {
  PINNED(0, BlockClass.PINNED),
  INDEX(1, BlockClass.INDEX),
  /** Normal blocks that stay. */
  MAIN(2, BlockClass.NORMAL),
  /** Normal blocks that pass through, so that they serve reads that follow one another closely. */
  WINDOW(3, BlockClass.NORMAL),
  DISPOSABLE(4, BlockClass.DISPOSABLE);

  static final List<EvictionQueue> BY_NUMBER = List.of(values());

  final int number;
  public final BlockClass kind;

  EvictionQueue(int number, BlockClass kind) {
    this.number = number;
    this.kind = kind;
  }

  static EvictionQueue of(BlockClass kind) {
    return switch (kind) {
      case PINNED -> PINNED;
      case INDEX -> INDEX;
      case NORMAL -> MAIN;
      case DISPOSABLE -> DISPOSABLE;
    };
  }
}

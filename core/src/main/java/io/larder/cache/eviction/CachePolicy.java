package io.larder.cache.eviction;

import io.larder.cache.BlockClass;
import io.larder.config.CacheSettings;
import io.larder.config.EvictionPolicy;
import io.larder.config.Options;
import java.time.Duration;

/**
 * The options that divide a cache among the classes of blocks, and that control eviction.
 *
 * @param pinnedShare the largest fraction of a disk that pinned blocks may take
 * @param indexShare the index class's fraction of the space that is not pinned
 * @param disposableShare the disposable class's fraction of the space that is not pinned
 * @param expire the idle time after which a block is dropped even if there is free space, or zero
 *     for never
 */
public record CachePolicy(
    EvictionPolicy eviction,
    double pinnedShare,
    double indexShare,
    double disposableShare,
    Duration expire) {
  private static final long HOUR_SECONDS = 3600;

  public static CachePolicy of(Options options) {
    double index = options.get(CacheSettings.INDEX_SHARE);
    double disposable = options.get(CacheSettings.DISPOSABLE_SHARE);
    double sum = index + disposable + options.get(CacheSettings.NORMAL_SHARE);
    return new CachePolicy(
        options.get(CacheSettings.EVICTION),
        options.get(CacheSettings.PINNED_SHARE),
        index / sum,
        disposable / sum,
        options.get(CacheSettings.EXPIRE));
  }

  /** Returns whether a block has been idle for so long that it is evicted before any other. */
  static boolean hasExpired(BlockClass blockClass, long idleSeconds) {
    return switch (blockClass) {
      case PINNED -> false;
      case INDEX -> idleSeconds > 7 * 24 * HOUR_SECONDS;
      case NORMAL -> idleSeconds > 24 * HOUR_SECONDS;
      case DISPOSABLE -> idleSeconds > HOUR_SECONDS;
    };
  }

  /**
   * Returns whether a block has been idle for so long that it is dropped even if there is space.
   */
  boolean mustBeDropped(BlockClass blockClass, long idleSeconds) {
    return blockClass != BlockClass.PINNED
        && ((blockClass != BlockClass.NORMAL && hasExpired(blockClass, idleSeconds))
            || (!expire.isZero() && idleSeconds > expire.toSeconds()));
  }

  /** Returns how far the modification time of a file may lag behind the last use of its block. */
  public long lastUseResolutionSeconds() {
    return expire.isZero() ? HOUR_SECONDS : Math.clamp(expire.toSeconds() / 4, 1, HOUR_SECONDS);
  }
}

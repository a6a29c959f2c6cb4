package io.larder.cache.eviction;

import io.larder.cache.BlockClass;
import io.larder.config.CacheSettings;
import io.larder.config.Eviction;
import io.larder.config.Options;
import java.time.Duration;

/**
 * How room is shared out and made.
 *
 * @param pinnedShare the most that pins may take of a disk
 * @param indexShare of what pins leave
 * @param disposableShare of what pins leave
 * @param expire the idle time after which a block is dropped outright; zero for none
 */
public record CachePolicy(
    Eviction eviction,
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

  /** Whether it should go before any block that is in use. */
  static boolean hasExpired(BlockClass kind, long idleSeconds) {
    return switch (kind) {
      case PINNED -> false;
      case INDEX -> idleSeconds > 7 * 24 * HOUR_SECONDS;
      case NORMAL -> idleSeconds > 24 * HOUR_SECONDS;
      case DISPOSABLE -> idleSeconds > HOUR_SECONDS;
    };
  }

  /** Whether it should go although nobody needs its room. */
  boolean dropsOutright(BlockClass kind, long idleSeconds) {
    return kind != BlockClass.PINNED
        && ((kind != BlockClass.NORMAL && hasExpired(kind, idleSeconds))
            || (!expire.isZero() && idleSeconds > expire.toSeconds()));
  }

  /** How closely a file's time follows its block's last use. */
  public long useStepSeconds() {
    return expire.isZero() ? HOUR_SECONDS : Math.clamp(expire.toSeconds() / 4, 1, HOUR_SECONDS);
  }
}

package io.larder.warmup;

import io.larder.base.LarderException;
import io.larder.cache.Pin;
import io.larder.config.PathPattern;
import java.time.Instant;
import java.util.List;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/**
 * What a warm-up is to do, and how.
 *
 * @param paths files, directories or globs
 * @param exclusions patterns, as for {@code cache-exclude}
 * @param isShallow whether to leave out the directories in a directory
 * @param megabits the most to fetch in a second; 0 for no limit
 * @param priority of the warm-ups of one group, the highest runs
 * @param allowsPartial whether to warm what fits, if not all does
 * @param mountPoint where the user sees the top of the paths, if it is mounted
 */
public record WarmupSpec(
    Action action,
    List<String> paths,
    List<String> exclusions,
    boolean isShallow,
    int concurrency,
    long megabits,
    int priority,
    boolean allowsPartial,
    @Nullable Hold hold,
    @Nullable String mountPoint) {
  public static final int DEFAULT_CONCURRENCY = 32;
  public static final int MAX_CONCURRENCY = 1024;
  public static final int MAX_PATHS = 1_000_000;

  /** What is done with each block. */
  public enum Action {
    WARM,
    /** As {@link #WARM}, for data that is probably there: it begins with the check. */
    REPAIR,
    CHECK,
    EVICT
  }

  /**
   * A pin that lasts for {@code millis} after the warm-up's end, or until {@code untilMillis} if
   * that is above 0.
   */
  public record Hold(long name, long millis, long untilMillis) {
    /** The same paths in the volume, however they are spelt or ordered, make the same pin. */
    public Hold namedBy(String subdir, List<String> paths) {
      String all =
          paths.stream()
              .map(path -> ("/" + subdir + "/" + path + "/").replaceAll("/+", "/"))
              .sorted()
              .distinct()
              .collect(Collectors.joining("\n"));
      return new Hold(Pin.named(all, Instant.EPOCH).name(), millis, untilMillis);
    }
  }

  public WarmupSpec {
    if (concurrency < 1 || concurrency > MAX_CONCURRENCY) {
      throw LarderException.invalid(
          "concurrency: '" + concurrency + "' is not from 1 to " + MAX_CONCURRENCY);
    } else if (paths.size() > MAX_PATHS) {
      throw LarderException.invalid(
          "a warm-up has more than " + MAX_PATHS + " paths; name their directories, or a glob");
    }
    exclusions.forEach(PathPattern::of);
  }

  /** Returns a copy that has these paths and this pin. */
  public WarmupSpec withPaths(List<String> paths, @Nullable Hold hold) {
    return withPaths(paths, hold, mountPoint);
  }

  /** Returns a copy that has this pin, and these paths of the mount at {@code mountPoint}. */
  public WarmupSpec withPaths(
      List<String> paths, @Nullable Hold hold, @Nullable String mountPoint) {
    return new WarmupSpec(
        action,
        paths,
        exclusions,
        isShallow,
        concurrency,
        megabits,
        priority,
        allowsPartial,
        hold,
        mountPoint);
  }
}

package io.larder.warmup;

import io.larder.base.LarderException;
import io.larder.cache.Pin;
import io.larder.config.PathPattern;
import java.time.Instant;
import java.util.List;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/**
 * What a warm-up is to do, and how. The command line sends it to a mount as JSON, so its components
 * keep their names.
 *
 * @param paths files, directories or globs
 * @param exclusions patterns for what to leave out, as in {@code cache-exclude}
 * @param isShallow whether to leave out the subdirectories of each directory
 * @param megabits the most megabits to fetch in a second; 0 for no limit
 * @param priority of the warm-ups in one group, the one with the highest priority runs
 * @param allowsPartial whether to warm what fits if not everything does
 * @param isLocal whether a mount is to fill its own cache even if it has a group
 * @param hold the pin to put on the blocks; null for none
 * @param mountPoint where the root of the paths is mounted, for resolving absolute symbolic links;
 *     null without a mount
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
    boolean isLocal,
    @Nullable PinRequest hold,
    @Nullable String mountPoint) {
  public static final int DEFAULT_CONCURRENCY = 32;
  public static final int MAX_CONCURRENCY = 1024;
  public static final int MAX_PATHS = 1_000_000;

  /** What the warm-up does with each block. */
  public enum Action {
    WARM,
    /**
     * Like {@link #WARM}, but for data that is probably cached already, so it begins with the
     * verification.
     */
    REPAIR,
    CHECK,
    EVICT
  }

  /**
   * A request to pin the blocks. The pin lasts until the time {@code untilMillis} if that is above
   * 0, and otherwise for {@code millis} after the warm-up ends. If both are 0, an earlier pin of
   * this name is released.
   *
   * @param hasOwnName whether the caller chose the name, so that it does not depend on the paths
   */
  public record PinRequest(long name, boolean hasOwnName, long millis, long untilMillis) {
    /**
     * Returns a copy that is named after these paths, unless the pin has its own name. Their order
     * and any extra slashes do not matter, so warming the same paths again updates the same pin.
     */
    public PinRequest namedBy(String subdir, List<String> paths) {
      if (hasOwnName) {
        return this;
      }
      String all =
          paths.stream()
              .map(path -> ("/" + subdir + "/" + path + "/").replaceAll("/+", "/"))
              .sorted()
              .distinct()
              .collect(Collectors.joining("\n"));
      return new PinRequest(Pin.named(all, Instant.EPOCH).name(), false, millis, untilMillis);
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

  /** Returns whether the only path is the root, and nothing beneath it is left out. */
  public boolean coversAll() {
    return !isShallow
        && exclusions.isEmpty()
        && paths.size() == 1
        && paths.getFirst().matches("/*(\\./+)*\\.?");
  }

  /** Returns a copy that has these paths and this pin. */
  public WarmupSpec withPaths(List<String> paths, @Nullable PinRequest hold) {
    return withPaths(paths, hold, mountPoint);
  }

  /** Returns a copy that has this pin, and these paths of the mount at {@code mountPoint}. */
  public WarmupSpec withPaths(
      List<String> paths, @Nullable PinRequest hold, @Nullable String mountPoint) {
    return new WarmupSpec(
        action,
        paths,
        exclusions,
        isShallow,
        concurrency,
        megabits,
        priority,
        allowsPartial,
        isLocal,
        hold,
        mountPoint);
  }
}

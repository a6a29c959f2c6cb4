package io.larder.config;

import io.larder.base.LarderException;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.stream.Stream;

/**
 * The options that control what the block cache keeps. Its directories and size are in {@link
 * Settings}.
 */
public final class CacheSettings {
  public static final Option<EvictionPolicy> EVICTION =
      new Option<>(
          "cache-eviction",
          "POLICY",
          "epoch",
          "The eviction policy: epoch, lru, 2-random or none.",
          EvictionPolicy::parse);
  public static final Option<Duration> EXPIRE =
      Option.duration(
              "cache-expire",
              "0s",
              "Drop a block that has been idle for this long, unless it is pinned; 0 for never.")
          .require(time -> time.isZero() || time.toSeconds() >= 1, "is neither 0 nor at least 1s");
  public static final Option<Double> PINNED_SHARE =
      Option.percent(
          "cache-pinned-share", 90, "The largest share of the cache that pinned blocks may take.");
  public static final Option<Double> INDEX_SHARE =
      Option.percent(
          "cache-index-share",
          10,
          "The share of the unpinned space for index blocks, such as Parquet footers.");
  public static final Option<Double> NORMAL_SHARE =
      Option.percent("cache-normal-share", 88, "The share of the unpinned space for normal blocks.")
          .require(share -> share > 0, "is not above 0");
  public static final Option<Double> DISPOSABLE_SHARE =
      Option.percent(
          "cache-disposable-share",
          2,
          "The share of the unpinned space for disposable blocks, which compaction reads.");

  public static final Option<List<PathPattern>> EXCLUDE =
      new Option<>(
          "cache-exclude",
          "A;B",
          "",
          "Patterns of paths that are never cached, as in tmp/*;*.pdf.",
          text -> items(text).map(PathPattern::of).toList());
  public static final Option<List<PinRule>> PIN_WRITTEN =
      new Option<>(
          "cache-pin-written",
          "PATH=TIME;…",
          "",
          "Pin data that is written under these paths for the given time, as in /checkpoints=2h.",
          text -> items(text).map(CacheSettings::parsePinRule).toList());
  public static final Option<Boolean> PARTIAL_ONLY =
      Option.flag(
          "cache-partial-only",
          "Cache only small files and small reads, and not sequential reads of large files.");
  public static final Option<Boolean> LARGE_WRITE =
      Option.flag(
          "cache-large-write",
          "Also cache full-size blocks as they are written. Otherwise only smaller blocks are.");

  public static final Option<Boolean> PASSTHROUGH =
      Option.flag(
          "passthrough",
          true,
          "Keep large files whole in the cache, and let the kernel read them directly on a"
              + " read-only mount. With false, every read is checked. A mount with the watch option"
              + " does this only if the option is given.");
  public static final Option<Duration> SCRUB_INTERVAL =
      Option.duration(
              "cache-scrub-interval",
              "24h",
              "How often each resident file is read and compared with its checksums.")
          .require(time -> time.toSeconds() >= 1, "is below 1s");

  static final List<Option<?>> MOUNT_AND_SERVER =
      List.of(EVICTION, EXPIRE, PINNED_SHARE, INDEX_SHARE, NORMAL_SHARE, DISPOSABLE_SHARE);
  static final List<Option<?>> MOUNT_ONLY =
      List.of(EXCLUDE, PIN_WRITTEN, PARTIAL_ONLY, LARGE_WRITE, PASSTHROUGH, SCRUB_INTERVAL);

  /** How long new data under some paths stays pinned. */
  public record PinRule(PathPattern paths, Duration time) {}

  private CacheSettings() {}

  private static Stream<String> items(String text) {
    return Arrays.stream(text.split(";", -1)).map(String::strip).filter(item -> !item.isEmpty());
  }

  private static PinRule parsePinRule(String item) {
    int equals = item.lastIndexOf('=');
    if (equals < 1) {
      throw LarderException.invalid(
          "'" + item + "' is not a path and a time, as in /checkpoints=2h");
    }
    return new PinRule(
        PathPattern.of(item.substring(0, equals).strip()),
        Units.parseDuration(item.substring(equals + 1)));
  }
}

package io.larder.cli.warmup;

import io.larder.base.LarderException;
import io.larder.base.TextFiles;
import io.larder.cache.Pin;
import io.larder.config.Units;
import io.larder.warmup.WarmupQueue;
import io.larder.warmup.WarmupSpec;
import java.nio.file.Path;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;

/** The flags that say what a warm-up is to do, with or without a mount. */
final class WarmupFlags {
  @CommandLine.Option(
      names = {"-f", "--file"},
      paramLabel = "LIST",
      description = "A file with more paths, one on each line.")
  private List<Path> lists = new ArrayList<>();

  @CommandLine.Option(
      names = "--exclude",
      paramLabel = "PATTERN",
      description = "Leave out what matches, as in '*.tmp' or /data/val. It can be repeated.")
  private List<String> exclusions = new ArrayList<>();

  @CommandLine.Option(
      names = {"-c", "--concurrency"},
      paramLabel = "N",
      description =
          "How many blocks to fetch at once. Default: " + WarmupSpec.DEFAULT_CONCURRENCY + ".")
  private int concurrency = WarmupSpec.DEFAULT_CONCURRENCY;

  @CommandLine.Option(
      names = "--download-limit",
      paramLabel = "MBPS",
      description = "The most Mbit/s to fetch, on all members together.")
  private String downloadLimit = "0";

  @CommandLine.Option(
      names = "--priority",
      paramLabel = "N",
      description =
          "A group runs one warm-up at a time, and pauses it for one with a higher number. Default:"
              + " 0.")
  private int priority;

  @CommandLine.Option(names = "--allow-partial", description = "If not all fits, warm what does.")
  private boolean allowsPartial;

  @CommandLine.Option(
      names = "--local",
      description = "Use the mount's own cache on this host, even if the mount has a cache group.")
  private boolean isLocal;

  @CommandLine.Option(
      names = "--pin",
      paramLabel = "TIME",
      description =
          "Keep the data cached for this long after the warm-up ends. Warming the same paths again"
              + " sets a new deadline, and 0 releases them.")
  private @Nullable String pinTime;

  @CommandLine.Option(names = "--check", description = "Only say how much is cached, and where.")
  private boolean checks;

  @CommandLine.Option(
      names = "--evict",
      description = "Drop the data from the cache, pinned or not.")
  private boolean evicts;

  /**
   * The operator passes this and the next flag: the name of the pin, and its deadline if this run
   * only repairs.
   */
  @CommandLine.Option(names = "--pin-name", hidden = true)
  private String pinName = "";

  @CommandLine.Option(names = "--repair-until", hidden = true)
  private @Nullable Instant repairUntil;

  boolean hasLists() {
    return !lists.isEmpty();
  }

  List<String> listedPaths() {
    return lists.stream().flatMap(list -> PathList.parse(TextFiles.read(list)).stream()).toList();
  }

  /** Checks the flags, and returns them as a spec that has no pin yet. */
  WarmupSpec toSpec(List<String> paths, boolean isShallow) {
    if (Stream.of(checks, evicts, pinTime != null).filter(given -> given).count() > 1) {
      throw LarderException.invalid("give only one of --check, --evict and --pin");
    } else if (Math.abs((long) priority) > WarmupQueue.MAX_PRIORITY) {
      throw LarderException.invalid(
          "priority: '"
              + priority
              + "' is not from -"
              + WarmupQueue.MAX_PRIORITY
              + " to "
              + WarmupQueue.MAX_PRIORITY);
    }
    WarmupSpec.Action action =
        repairUntil == null ? WarmupSpec.Action.WARM : WarmupSpec.Action.REPAIR;
    if (checks || evicts) {
      action = checks ? WarmupSpec.Action.CHECK : WarmupSpec.Action.EVICT;
    }
    return new WarmupSpec(
        action,
        paths,
        exclusions,
        isShallow,
        concurrency,
        Units.parseMegabits(downloadLimit),
        priority,
        allowsPartial,
        isLocal,
        null,
        null);
  }

  /**
   * Returns the pin that the flags ask for, or null. Unless the operator has named it, it is named
   * after the paths.
   */
  WarmupSpec.@Nullable PinRequest pinRequest(String subdir, List<String> paths) {
    if (pinTime == null && repairUntil == null) {
      return null;
    }
    return new WarmupSpec.PinRequest(
            Pin.named(pinName, Instant.EPOCH).name(),
            !pinName.isEmpty(),
            pinTime == null ? 0 : Units.parseDuration(pinTime).toMillis(),
            repairUntil == null ? 0 : repairUntil.toEpochMilli())
        .namedBy(subdir, paths);
  }
}

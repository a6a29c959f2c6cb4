package io.larder.cli.warmup;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.cli.output.ProgressLine;
import io.larder.config.Units;
import io.larder.output.Terminal;
import io.larder.warmup.WarmupProgress;
import io.larder.warmup.WarmupSpec;
import java.time.Duration;
import java.util.function.Consumer;
import java.util.function.Supplier;

/**
 * Shows the progress of a warm-up. On a terminal it redraws a bar, and elsewhere it prints a line
 * every five seconds.
 */
record ProgressDisplay(WarmupSpec spec) {
  private static final Duration POLL = Duration.ofMillis(100);

  private static final int POLLS_PER_REPORT = 10;
  private static final int POLLS_PER_LINE = 50;

  /**
   * Shows the progress until the warm-up is complete, and throws if it fails. It passes the
   * progress to {@code report} every second and at the end.
   */
  void follow(Supplier<WarmupProgress> source, Consumer<WarmupProgress> report) {
    Terminal terminal = Terminal.of(Terminal.ERROR);
    WarmupProgress progress = source.get();
    for (int polls = 0; !progress.isOver(); polls++) {
      if (polls % POLLS_PER_REPORT == 0) {
        report.accept(progress);
      }
      if (terminal.redraws()) {
        System.err.print("\r" + terminal.truncate(bar(progress) + describe(progress)) + "\033[K");
      } else if (polls % POLLS_PER_LINE == POLLS_PER_LINE - 1) {
        System.err.println(describe(progress));
      }
      Environment.SYSTEM.sleep(POLL);
      progress = source.get();
    }
    report.accept(progress);
    if (terminal.redraws()) {
      System.err.print("\r\033[K");
    }
    progress.describeSkipped().ifPresent(links -> System.err.println("larder: " + links));
    if (progress.phase() == WarmupProgress.Phase.FAILED) {
      progress.failures().stream().skip(1).forEach(System.err::println);
      throw new LarderException(progress.outage().orElse(Reason.NOT_CACHED), progress.message());
    }
    System.out.println(summary(progress));
    progress
        .held()
        .forEach(
            (cache, bytes) -> System.out.printf("  %10s on %s%n", Units.formatSize(bytes), cache));
  }

  private String summary(WarmupProgress end) {
    String done = Units.formatSize(end.bytesDone());
    String part =
        done
            + " of "
            + Units.formatSize(end.bytesTotal())
            + " ("
            + end.percent()
            + "%) in "
            + files(end);
    return switch (spec.action()) {
      case CHECK -> "The cache has " + part + ".";
      case EVICT -> "Evicted " + files(end) + ".";
      case WARM, REPAIR ->
          end.bytesMissing() == null
              ? "Released the pin."
              : end.bytesTotal() == 0
                  ? "Nothing was cached: "
                      + (end.files() == 0
                          ? "the paths hold no files."
                          : "the paths hold no bytes to fetch, in " + files(end) + ".")
                  : end.percent() < 100
                      ? "Cached " + part + "; the rest does not fit."
                      : "Cached " + done + " in " + files(end) + ".";
    };
  }

  private static String bar(WarmupProgress progress) {
    return progress.phase() == WarmupProgress.Phase.WARMING
        ? ProgressLine.bar(progress.percent())
        : "";
  }

  private String describe(WarmupProgress progress) {
    return switch (progress.phase()) {
      case QUEUED -> "Waiting for another warm-up of this group";
      case PLANNING ->
          "Counting: " + Units.formatSize(progress.bytesTotal()) + " in " + files(progress);
      case WARMING -> progress.describeWarming();
      case VERIFYING, COMPLETE, FAILED ->
          (spec.action() == WarmupSpec.Action.EVICT ? "Evicting " : "Asking the cache for ")
              + files(progress);
    };
  }

  private static String files(WarmupProgress progress) {
    return progress.files() + (progress.files() == 1 ? " file" : " files");
  }
}

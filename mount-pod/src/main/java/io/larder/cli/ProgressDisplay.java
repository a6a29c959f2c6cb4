package io.larder.cli;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Threads;
import io.larder.config.Units;
import io.larder.os.Posix;
import io.larder.warmup.Progress;
import java.time.Duration;
import java.util.function.Consumer;
import java.util.function.Supplier;

/** Shows a warm-up: one line that is rewritten on a terminal, and a line now and then elsewhere. */
final class ProgressDisplay {
  private static final Duration POLL = Duration.ofMillis(100);
  private static final int STANDARD_ERROR = 2;
  private static final int POLLS_PER_REPORT = 10;
  private static final int POLLS_PER_LINE = 50;

  private ProgressDisplay() {}

  /** Returns when the warm-up is complete, and throws if it fails. Reports each second. */
  static void follow(Supplier<Progress> source, Consumer<Progress> report) {
    boolean terminal = Posix.isTerminal(STANDARD_ERROR);
    Progress progress = source.get();
    for (int polls = 0; !progress.isOver(); polls++) {
      if (polls % POLLS_PER_REPORT == 0) {
        report.accept(progress);
      }
      if (terminal) {
        System.err.print("\r" + describe(progress) + "\033[K");
      } else if (polls % POLLS_PER_LINE == POLLS_PER_LINE - 1) {
        System.err.println(describe(progress));
      }
      Threads.sleep(POLL);
      progress = source.get();
    }
    report.accept(progress);
    if (terminal) {
      System.err.print("\r\033[K");
    }
    if (progress.phase() == Progress.Phase.FAILED) {
      throw new LarderException(Reason.NOT_CACHED, progress.message());
    }
    System.out.println(
        "Cached " + Units.formatSize(progress.bytesDone()) + " in " + files(progress) + ".");
  }

  private static String describe(Progress progress) {
    return switch (progress.phase()) {
      case PLANNING ->
          "Counting: " + Units.formatSize(progress.bytesTotal()) + " in " + files(progress);
      case WARMING ->
          "Warming: "
              + Units.formatSize(progress.bytesDone())
              + " of "
              + Units.formatSize(progress.bytesTotal())
              + " ("
              + progress.percent()
              + "%)";
      case VERIFYING, COMPLETE, FAILED -> "Checking that the cache has kept " + files(progress);
    };
  }

  private static String files(Progress progress) {
    return progress.files() + (progress.files() == 1 ? " file" : " files");
  }
}

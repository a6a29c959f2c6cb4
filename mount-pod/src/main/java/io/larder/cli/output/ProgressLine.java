package io.larder.cli.output;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.config.Units;
import io.larder.output.Terminal;
import java.time.Duration;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Shows the progress of a command on standard error until it is closed. On a terminal it redraws a
 * bar, and elsewhere it prints a line every five seconds.
 */
public final class ProgressLine implements AutoCloseable {
  private static final Duration REDRAW_PERIOD = Duration.ofMillis(100);
  private static final Duration LINE_PERIOD = Duration.ofSeconds(5);
  private static final int BAR_CELLS = 16;

  /**
   * What to show.
   *
   * @param percent null while there is no measure of how far the work has come
   */
  public record State(String text, @Nullable Integer percent) {
    public static State of(String text) {
      return new State(text, null);
    }

    public static State of(String work, long doneBytes, long totalBytes) {
      int percent = Math.clamp(100 * doneBytes / Math.max(1, totalBytes), 0, 100);
      return new State(
          work
              + ": "
              + Units.formatSize(doneBytes)
              + " of "
              + Units.formatSize(totalBytes)
              + " ("
              + percent
              + "%)",
          percent);
    }
  }

  private final Terminal terminal = Terminal.of(Terminal.ERROR);
  private final Periodic task;

  public ProgressLine(Supplier<State> source) {
    this.task =
        Environment.SYSTEM.every(
            "progress", terminal.redraws() ? REDRAW_PERIOD : LINE_PERIOD, () -> show(source.get()));
  }

  public static String bar(int percent) {
    int full = percent * BAR_CELLS / 100;
    return "[" + "#".repeat(full) + "-".repeat(BAR_CELLS - full) + "] ";
  }

  private void show(State state) {
    if (terminal.redraws()) {
      String bar = state.percent() == null ? "" : bar(state.percent());
      System.err.print("\r" + terminal.truncate(bar + state.text()) + "\033[K");
    } else {
      System.err.println(state.text());
    }
  }

  @Override
  public void close() {
    task.close();
    if (terminal.redraws()) {
      System.err.print("\r\033[K");
    }
  }
}

package io.larder.output;

import io.larder.os.Posix;
import java.io.Console;
import java.util.ArrayList;
import java.util.Optional;

/**
 * The size and the abilities of standard output or standard error.
 *
 * @param redraws whether the cursor can be moved, so that lines can be redrawn
 */
public record Terminal(int columns, int rows, boolean redraws, boolean hasColour) {
  public static final int OUTPUT = 1;
  public static final int ERROR = 2;
  public static final String BOLD = "1";
  public static final String RED = "31";
  public static final String GREEN = "32";
  public static final String YELLOW = "33";
  private static final int UNBOUNDED = 100_000;

  /** The width of a terminal that cannot be asked for it. */
  private static final int USUAL_COLUMNS = 120;

  /** Asks Linux about a descriptor. */
  public static Terminal of(int fd) {
    Posix.Window window = Posix.windowOf(fd);
    boolean redraws = Posix.isTerminal(fd) && !"dumb".equals(System.getenv("TERM"));
    return new Terminal(
        window.columns() > 0 ? window.columns() : UNBOUNDED,
        window.rows() > 0 ? window.rows() : UNBOUNDED,
        redraws,
        redraws && allowsColour());
  }

  /** Describes standard output on any system. Its width is that in the variable {@code COLUMNS}. */
  public static Terminal ofConsole() {
    boolean isTerminal =
        Optional.ofNullable(System.console()).filter(Console::isTerminal).isPresent();
    String columns = System.getenv().getOrDefault("COLUMNS", "");
    int width = columns.matches("[1-9][0-9]{1,3}") ? Integer.parseInt(columns) : USUAL_COLUMNS;
    return new Terminal(
        isTerminal ? width : UNBOUNDED,
        UNBOUNDED,
        false,
        isTerminal && !"dumb".equals(System.getenv("TERM")) && allowsColour());
  }

  private static boolean allowsColour() {
    return System.getenv().getOrDefault("NO_COLOR", "").isEmpty();
  }

  /**
   * Replaces control characters. Names come from other hosts and users, and must not inject escape
   * sequences.
   */
  public static String sanitize(String text) {
    return text.replaceAll("\\p{Cc}", "?");
  }

  public String paint(String style, String text) {
    return hasColour ? "\033[" + style + "m" + text + "\033[0m" : text;
  }

  public String truncate(String line) {
    return line.length() <= columns ? line : line.substring(0, columns);
  }

  /**
   * Wraps text between words. The text begins in column {@code indent}, and its further lines are
   * indented to match.
   */
  public String wrap(int indent, String text) {
    int width = Math.max(20, columns - indent);
    var lines = new ArrayList<String>();
    String rest = sanitize(text);
    while (rest.length() > width) {
      int end = rest.lastIndexOf(' ', width) > 0 ? rest.lastIndexOf(' ', width) : width;
      lines.add(rest.substring(0, end));
      rest = rest.substring(end).stripLeading();
    }
    lines.add(rest);
    return String.join("\n" + " ".repeat(indent), lines);
  }
}

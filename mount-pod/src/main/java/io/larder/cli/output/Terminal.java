package io.larder.cli.output;

import io.larder.os.Posix;
import java.util.ArrayList;

/**
 * What standard output or standard error can show.
 *
 * @param redraws whether the cursor can be moved
 */
public record Terminal(int columns, int rows, boolean redraws, boolean hasColour) {
  public static final int OUTPUT = 1;
  public static final int ERROR = 2;
  static final String BOLD = "1";
  public static final String RED = "31";
  public static final String GREEN = "32";
  public static final String YELLOW = "33";
  private static final int UNBOUNDED = 100_000;

  public static Terminal of(int fd) {
    Posix.Window window = Posix.windowOf(fd);
    boolean redraws = Posix.isTerminal(fd) && !"dumb".equals(System.getenv("TERM"));
    return new Terminal(
        window.columns() > 0 ? window.columns() : UNBOUNDED,
        window.rows() > 0 ? window.rows() : UNBOUNDED,
        redraws,
        redraws && System.getenv().getOrDefault("NO_COLOR", "").isEmpty());
  }

  /** Names come from other hosts and users, and must not steer the terminal. */
  static String plain(String text) {
    return text.replaceAll("\\p{Cc}", "?");
  }

  public String paint(String style, String text) {
    return hasColour ? "\033[" + style + "m" + text + "\033[0m" : text;
  }

  public String cut(String line) {
    return line.length() <= columns ? line : line.substring(0, columns);
  }

  /** Breaks text that begins in this column between words, and indents the further lines as far. */
  public String wrap(int indent, String text) {
    int room = Math.max(20, columns - indent);
    var lines = new ArrayList<String>();
    String rest = plain(text);
    while (rest.length() > room) {
      int end = rest.lastIndexOf(' ', room) > 0 ? rest.lastIndexOf(' ', room) : room;
      lines.add(rest.substring(0, end));
      rest = rest.substring(end).stripLeading();
    }
    lines.add(rest);
    return String.join("\n" + " ".repeat(indent), lines);
  }
}

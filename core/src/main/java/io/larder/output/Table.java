package io.larder.output;

import io.larder.config.Units;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;

/**
 * A text table with headings. Columns that do not fit the terminal are dropped from the right, so
 * put the most useful ones first.
 */
public final class Table {
  private static final String GAP = "  ";

  private final List<List<String>> rows = new ArrayList<>();
  private final List<Boolean> isNumber;

  /**
   * Creates a table. A heading that begins with {@code >} marks a column of numbers, which is
   * aligned to the right.
   */
  public Table(String... headings) {
    isNumber = Arrays.stream(headings).map(heading -> heading.startsWith(">")).toList();
    rows.add(Arrays.stream(headings).map(heading -> heading.replaceFirst("^>", "")).toList());
  }

  public void add(String... cells) {
    rows.add(Arrays.stream(cells).map(Terminal::sanitize).toList());
  }

  public static String percent(double part, double whole) {
    return whole > 0 ? Math.round(100 * part / whole) + "%" : "-";
  }

  public static String time(double seconds) {
    return Double.isFinite(seconds)
        ? Units.formatTime(Duration.ofNanos((long) (seconds * 1e9)))
        : "-";
  }

  public static String count(double count) {
    return String.format(Locale.ROOT, "%,.0f", count);
  }

  /** Returns the line of headings, followed by a line for each row. */
  public List<String> lines(Terminal terminal) {
    var lines = new ArrayList<String>();
    for (List<String> row : rows) {
      var line = new StringBuilder();
      for (int column = 0; column < row.size(); column++) {
        String padding = " ".repeat(widthOf(column) - row.get(column).length());
        String cell =
            (column == 0 ? "" : GAP)
                + (isNumber.get(column) ? padding + row.get(column) : row.get(column) + padding);
        if (column > 1 && line.length() + cell.length() > terminal.columns()) {
          break;
        }
        line.append(cell);
      }
      String text = terminal.truncate(line.toString().stripTrailing());
      lines.add(lines.isEmpty() ? terminal.paint(Terminal.BOLD, text) : text);
    }
    return lines;
  }

  private int widthOf(int column) {
    return rows.stream().mapToInt(row -> row.get(column).length()).max().orElse(0);
  }
}

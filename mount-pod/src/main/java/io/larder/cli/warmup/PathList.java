package io.larder.cli.warmup;

import java.util.List;

/** A list of paths, one on each line, as an editor or a spreadsheet saves it. */
final class PathList {
  private PathList() {}

  /** Blanks round a path do not count, unless it is in double quotes. */
  static List<String> parse(String text) {
    return text.lines()
        .map(String::strip)
        .map(PathList::unquote)
        .filter(path -> !path.isEmpty())
        .toList();
  }

  private static String unquote(String line) {
    boolean quoted = line.length() >= 2 && line.startsWith("\"") && line.endsWith("\"");
    return quoted ? line.substring(1, line.length() - 1).replace("\"\"", "\"") : line;
  }
}

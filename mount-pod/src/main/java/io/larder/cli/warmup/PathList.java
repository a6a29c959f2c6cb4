package io.larder.cli.warmup;

import java.util.List;

/** Parses a list of paths, one on each line, as an editor or a spreadsheet saves it. */
final class PathList {
  private PathList() {}

  /** Returns the paths. White space around a path is dropped, unless it is inside double quotes. */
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

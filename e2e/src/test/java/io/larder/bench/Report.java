package io.larder.bench;

import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import io.larder.bench.Comparison.Phase;
import io.larder.bench.Results.Line;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;

/**
 * The saved results of the benchmark: {@code benchmarks.json}, and the table and the chart that are
 * made from it.
 *
 * @param rows the names of all rows, in the order of the table
 */
record Report(Path directory, List<String> rows) {
  private static final Gson JSON = new GsonBuilder().disableHtmlEscaping().create();
  private static final String TABLE_MARKER = "<!-- hack/bench.sh writes this table. -->\n";

  /** Replaces the lines of one row. The other rows keep their saved figures. */
  void replace(String row, List<Line> measured) throws IOException {
    Path json = Files.createDirectories(directory).resolve("benchmarks.json");
    var lines = new ArrayList<Line>();
    if (Files.exists(json)) {
      lines.addAll(List.of(JSON.fromJson(Files.readString(json), Line[].class)));
    }
    lines.removeIf(
        line -> row.equals(line.row()) || rows.stream().noneMatch(name -> name.equals(line.row())));
    lines.addAll(measured);
    lines.sort(Comparator.comparingInt(line -> rows.indexOf(line.row())));
    Files.writeString(
        json, lines.stream().map(JSON::toJson).collect(Collectors.joining(",\n", "[\n", "\n]\n")));
    Path page = directory.resolve("benchmarks.md");
    String text = Files.exists(page) ? Files.readString(page) : TABLE_MARKER + "\n";
    Files.writeString(
        page,
        text.replaceFirst(
            Pattern.quote(TABLE_MARKER) + "\n(\\|.*\n)*",
            Matcher.quoteReplacement(TABLE_MARKER + "\n" + table(lines))));
    Files.writeString(
        directory.resolve("benchmarks.svg"),
        chart(lines.stream().filter(line -> line.juicefs() != null).toList()));
  }

  static String table(List<Line> lines) {
    var table =
        new StringBuilder(
            "| Work | Mount | Larder | JuiceFS | Times as good | Local disk | Share of the local"
                + " disk |\n"
                + "|---|---|---|---|---|---|---|\n");
    for (int number = 0; number < lines.size(); number++) {
      Line line = lines.get(number);
      table.append(
          "| %s | %s | %s | %s | %s | %s | %s |\n"
              .formatted(
                  repeatsWork(lines, number) ? "" : line.work() + ", " + line.unit(),
                  phaseOf(line),
                  line.larder(),
                  line.juicefs() == null ? "" : line.juicefs(),
                  line.juicefs() == null ? "" : ratioOf(line),
                  line.disk() == null ? "" : Spread.format(line.disk().median()),
                  line.disk() == null ? "" : shareOf(line)));
    }
    return table.toString();
  }

  private static boolean repeatsWork(List<Line> lines, int number) {
    return number > 0 && lines.get(number - 1).work().equals(lines.get(number).work());
  }

  private static String phaseOf(Line line) {
    return line.mount().name().toLowerCase(Locale.ROOT);
  }

  private static String ratioOf(Line line) {
    return String.format(Locale.ROOT, line.ratio() < 10 ? "%.2f" : "%.0f", line.ratio());
  }

  private static String shareOf(Line line) {
    return String.format(
        Locale.ROOT, line.percentOfDisk() < 10 ? "%.1f%%" : "%.0f%%", line.percentOfDisk());
  }

  /**
   * Draws a bar for each line, starting at JuiceFS's result. The scale is logarithmic, so that a
   * factor of two is equally long in both directions.
   */
  private static String chart(List<Line> lines) {
    int baselineX = 670;
    int pixelsPerDoubling = 36;
    var bars = new StringBuilder();
    int y = 14;
    for (int number = 0; number < lines.size(); number++) {
      Line line = lines.get(number);
      boolean repeatsWork = repeatsWork(lines, number);
      y += repeatsWork ? 14 : 20;
      int length =
          (int) (pixelsPerDoubling * Math.clamp(Math.log(line.ratio()) / Math.log(2), -3.2, 7.2));
      bars.append(
          "<text x='10' y='%d'>%s</text><text x='500' y='%1$d' fill='#555'>%s</text><rect x='%d' y='%d' width='%d' height='12' fill='%s' opacity='%s'/><text x='%d' y='%1$d'>%s</text>\n"
              .formatted(
                  y + 11,
                  repeatsWork ? "" : line.work().replace("`", ""),
                  phaseOf(line),
                  baselineX + Math.min(0, length),
                  y,
                  Math.abs(length),
                  length >= 0 ? "#2b7bba" : "#d9822b",
                  line.mount() == Phase.NEW ? "1" : "0.55",
                  baselineX + Math.max(0, length) + 6,
                  ratioOf(line)));
    }
    int height = y + 30;
    var svg =
        new StringBuilder(
            "<svg xmlns='http://www.w3.org/2000/svg' width='980' height='%d' font-family='sans-serif' font-size='12'>\n<rect width='980' height='%1$d' fill='white'/>\n"
                .formatted(height));
    for (int power = -3; power <= 7; power++) {
      svg.append(
          "<line x1='%1$d' x2='%1$d' y1='26' y2='%2$d' stroke='%3$s'/><text x='%1$d' y='18' text-anchor='middle' fill='#555'>%4$s</text>\n"
              .formatted(
                  baselineX + power * pixelsPerDoubling,
                  height - 10,
                  power == 0 ? "#333" : "#e4e4e4",
                  power < 0 ? "1/" + (1 << -power) : 1 << power));
    }
    svg.append("<text x='10' y='18' font-weight='bold'>Larder, as a multiple of JuiceFS</text>\n");
    return svg.append(bars).append("</svg>\n").toString();
  }
}

package io.larder.bench;

import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Collection;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;

/** Collects the comparisons with JuiceFS, and saves them as JSON, a table and a chart. */
final class Results {
  private static final Gson JSON = new GsonBuilder().disableHtmlEscaping().create();
  private static final String TABLE_MARKER = "<!-- hack/bench.sh writes this table. -->\n";

  /**
   * One comparison, as stored in {@code benchmarks.json}. {@code disk} is null if the local disk is
   * not a useful baseline for it.
   */
  record Row(
      String work, String unit, boolean lessIsBetter, Spread larder, Spread juicefs, Spread disk) {
    /**
     * Returns how many times as good as JuiceFS Larder is. A ratio above 1 means that Larder is
     * ahead.
     */
    double ratio() {
      return lessIsBetter ? juicefs.median() / larder.median() : larder.median() / juicefs.median();
    }
  }

  private final Map<String, Row> rows = new LinkedHashMap<>();

  /**
   * Adds a row. Lower values count as better, unless the unit is a rate.
   *
   * @param spreads the results of Larder, of JuiceFS and optionally of the local disk
   * @param figure which of each run's figures the row shows
   */
  void add(String work, String unit, List<List<Spread>> spreads, int figure) {
    boolean isRate = unit.endsWith("/s");
    rows.put(
        work,
        new Row(
            work,
            unit,
            !isRate,
            spreads.get(0).get(figure),
            spreads.get(1).get(figure),
            spreads.size() > 2 && isRate ? spreads.get(2).get(figure) : null));
  }

  static String table(Collection<Row> rows) {
    return "| Work | Larder | JuiceFS | Times as good | Local disk |\n|---|---|---|---|---|\n"
        + rows.stream()
            .map(
                row ->
                    String.format(
                        Locale.ROOT,
                        "| %s, %s | %s | %s | %s | %s |\n",
                        row.work(),
                        row.unit(),
                        row.larder(),
                        row.juicefs(),
                        ratioOf(row),
                        row.disk() == null ? "" : Spread.format(row.disk().median())))
            .collect(Collectors.joining());
  }

  private static String ratioOf(Row row) {
    return String.format(Locale.ROOT, row.ratio() < 10 ? "%.2f" : "%.0f", row.ratio());
  }

  /**
   * Writes the results to the directory. Rows that were not measured this time keep their saved
   * figures.
   */
  void save(Path directory) throws IOException {
    System.out.print(table(rows.values()));
    Path json = Files.createDirectories(directory).resolve("benchmarks.json");
    var all = new LinkedHashMap<String, Row>();
    if (Files.exists(json)) {
      Arrays.stream(JSON.fromJson(Files.readString(json), Row[].class))
          .forEach(row -> all.put(row.work(), row));
    }
    all.putAll(rows);
    Files.writeString(
        json,
        all.values().stream().map(JSON::toJson).collect(Collectors.joining(",\n", "[\n", "\n]\n")));
    Path page = directory.resolve("benchmarks.md");
    String text = Files.exists(page) ? Files.readString(page) : TABLE_MARKER + "\n";
    Files.writeString(
        page,
        text.replaceFirst(
            Pattern.quote(TABLE_MARKER) + "\n(\\|.*\n)*",
            Matcher.quoteReplacement(TABLE_MARKER + "\n" + table(all.values()))));
    Files.writeString(directory.resolve("benchmarks.svg"), chart(List.copyOf(all.values())));
  }

  /**
   * Draws a bar for each row, starting at JuiceFS's result. The scale is logarithmic, so that a
   * factor of two is equally long in both directions.
   */
  private static String chart(List<Row> rows) {
    int baselineX = 560;
    int pixelsPerDoubling = 36;
    int height = 50 + 22 * rows.size();
    var svg =
        new StringBuilder(
            "<svg xmlns='http://www.w3.org/2000/svg' width='880' height='%d' font-family='sans-serif' font-size='13'>\n<rect width='880' height='%1$d' fill='white'/>\n"
                .formatted(height));
    for (int power = -3; power <= 6; power++) {
      svg.append(
          "<line x1='%1$d' x2='%1$d' y1='26' y2='%2$d' stroke='%3$s'/><text x='%1$d' y='18' text-anchor='middle' fill='#555'>%4$s</text>\n"
              .formatted(
                  baselineX + power * pixelsPerDoubling,
                  height - 10,
                  power == 0 ? "#333" : "#e4e4e4",
                  power < 0 ? "1/" + (1 << -power) : 1 << power));
    }
    svg.append("<text x='10' y='18' font-weight='bold'>Larder, as a multiple of JuiceFS</text>\n");
    for (int number = 0; number < rows.size(); number++) {
      Row row = rows.get(number);
      int length =
          (int) (pixelsPerDoubling * Math.clamp(Math.log(row.ratio()) / Math.log(2), -3.2, 7.2));
      int y = 34 + 22 * number;
      svg.append(
          "<text x='10' y='%d'>%s</text><rect x='%d' y='%d' width='%d' height='14' fill='%s'/><text x='%d' y='%1$d'>%s</text>\n"
              .formatted(
                  y + 12,
                  row.work().replace("`", ""),
                  baselineX + Math.min(0, length),
                  y,
                  Math.abs(length),
                  length >= 0 ? "#2b7bba" : "#d9822b",
                  baselineX + Math.max(0, length) + 6,
                  ratioOf(row)));
    }
    return svg + "</svg>\n";
  }
}

package io.larder.bench;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.bench.Comparison.Phase;
import io.larder.bench.Results.Line;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Checks that a run of the benchmark can be done in pieces. */
class ReportTest {
  @TempDir Path directory;

  private static Line rate(String row, String work, Phase phase, double larder) {
    return new Line(row, work, "MB/s", phase, false, only(larder), only(100), only(1000));
  }

  private static Spread only(double figure) {
    return Spread.of(List.of(figure));
  }

  @Test
  void replacesOnlyTheLinesOfTheMeasuredRow() throws IOException {
    Path page = directory.resolve("benchmarks.md");
    String before = "Before.\n\n<!-- hack/bench.sh writes this table. -->\n\n";
    String after = "\nAfter.\n\n| Another table |\n";
    Files.writeString(page, before + "| Old |\n" + after);
    var report = new Report(directory, List.of("read", "write"));

    report.replace(
        "write",
        List.of(
            rate("write", "Write", Phase.NEW, 50),
            new Line("write", "Time", "s", Phase.NEW, true, only(2), null, null)));
    report.replace("read", List.of(rate("read", "Former title", Phase.NEW, 1)));
    report.replace(
        "read",
        List.of(rate("read", "Read", Phase.NEW, 200), rate("read", "Read", Phase.STEADY, 800)));

    assertThat(page)
        .hasContent(
            before
                + """
                | Work | Mount | Larder | JuiceFS | Times as good | Local disk | Share of the local disk |
                |---|---|---|---|---|---|---|
                | Read, MB/s | new | 200 | 100 | 2.00 | 1,000 | 20% |
                |  | steady | 800 | 100 | 8.00 | 1,000 | 80% |
                | Write, MB/s | new | 50.0 | 100 | 0.50 | 1,000 | 5.0% |
                | Time, s | new | 2.00 |  |  |  |  |
                """
                + after);
    assertThat(Files.readString(directory.resolve("benchmarks.svg")))
        .contains(">Read<", ">Write<")
        .doesNotContain("Former title", ">Time<");
  }
}

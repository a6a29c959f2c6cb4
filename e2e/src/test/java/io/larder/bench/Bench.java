package io.larder.bench;

import io.larder.testkit.Machine;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.BiConsumer;

/**
 * Compares Larder with JuiceFS and the local disk on one volume. The arguments choose the rows of
 * the table to measure. docs/benchmarks.md describes the method.
 */
public final class Bench {
  private Bench() {}

  /** Returns the rows by their names, in the order of the table. */
  private static Map<String, BiConsumer<BenchFixture, Results>> rows() {
    var rows = new LinkedHashMap<String, BiConsumer<BenchFixture, Results>>();
    for (Medium medium : Medium.values()) {
      String suffix = medium == Medium.DISK ? "-disk" : "";
      rows.put(
          "resident" + suffix,
          (fixture, out) -> new LargeFileRows(fixture, true, medium).stream(out));
      rows.put(
          "resident-random" + suffix,
          (fixture, out) -> new LargeFileRows(fixture, true, medium).random(out));
      rows.put(
          "resident-weights" + suffix,
          (fixture, out) -> new LargeFileRows(fixture, true, medium).weights(out));
      rows.put(
          "stream" + suffix,
          (fixture, out) -> new LargeFileRows(fixture, false, medium).stream(out));
      rows.put(
          "random" + suffix,
          (fixture, out) -> new LargeFileRows(fixture, false, medium).random(out));
      rows.put(
          "small" + suffix, (fixture, out) -> new SmallFileRows(fixture, medium).withDefaults(out));
      rows.put("tuned" + suffix, (fixture, out) -> new SmallFileRows(fixture, medium).tuned(out));
    }
    rows.put(
        "far",
        (fixture, out) -> new SmallFileRows(fixture, Medium.MEMORY).tunedWithRedisLatency(out));
    rows.put("listing", (fixture, out) -> new SmallFileRows(fixture, Medium.MEMORY).listing(out));
    rows.put("group", (fixture, out) -> new GroupRows(fixture).stream(out));
    rows.put("group-small", (fixture, out) -> new GroupRows(fixture).smallFiles(out));
    rows.put("cold", (fixture, out) -> new ColdRows(fixture).stream(out));
    rows.put("ordered", (fixture, out) -> new ColdRows(fixture).ordered(out));
    rows.put("weights", (fixture, out) -> new ColdRows(fixture).weights(out));
    rows.put("sealed-cold", (fixture, out) -> new SealedRows(fixture).cold(out));
    for (Medium medium : Medium.values()) {
      String suffix = medium == Medium.DISK ? "-disk" : "";
      rows.put(
          "sealed" + suffix, (fixture, out) -> new SealedRows(fixture).cached(out, medium, false));
      rows.put(
          "sealed-kernel" + suffix,
          (fixture, out) -> new SealedRows(fixture).cached(out, medium, true));
    }
    rows.put("sealed-half", (fixture, out) -> new SealedRows(fixture).halfCached(out));
    rows.put("sealed-version", (fixture, out) -> new SealedRows(fixture).version(out));
    rows.put("write", (fixture, out) -> new WriteRows(fixture).stream(out));
    rows.put("checkpoint", (fixture, out) -> new GroupRows(fixture).checkpoint(out));
    rows.put("write-small", (fixture, out) -> new WriteRows(fixture).smallFiles(out));
    rows.put("create", (fixture, out) -> new WriteRows(fixture).create(out));
    rows.put("names", (fixture, out) -> new WriteRows(fixture).names(out));
    rows.put("names-far", (fixture, out) -> new WriteRows(fixture).namesWithRedisLatency(out));
    rows.put("clone", CloneRow::measure);
    rows.put("start", ProcessRows::start);
    rows.put("kill", ProcessRows::kill);
    rows.put("huge", ProcessRows::hugeDirectory);
    rows.put("restart", RestartRow::measure);
    return rows;
  }

  public static void main(String[] arguments) throws IOException {
    Map<String, BiConsumer<BenchFixture, Results>> rows = rows();
    var chosen = new ArrayList<>(List.of(arguments));
    boolean isForDocs = chosen.remove("--docs");
    var plan = new Plan(chosen.remove("--quick"), chosen.remove("--larder"));
    if (!rows.keySet().containsAll(chosen)) {
      System.err.println("the rows are: " + String.join(" ", rows.keySet()));
      System.exit(chosen.contains("--list") ? 0 : 2);
    }
    if (isForDocs && !plan.equals(Plan.FULL)) {
      System.err.println("--docs cannot be combined with --quick or --larder");
      System.exit(2);
    }
    Path directory =
        Machine.ROOT.resolve(
            isForDocs
                ? "docs"
                : plan.equals(Plan.FULL) ? "e2e/target/bench" : "e2e/target/bench/partial");
    var report = new Report(directory, List.copyOf(rows.keySet()));
    var fixture = new BenchFixture(plan);
    var measured = new ArrayList<Results.Line>();
    var refused = new ArrayList<String>();
    for (String row : chosen.isEmpty() ? rows.keySet() : chosen) {
      System.err.println("measuring " + row + ": 1 is Larder, 2 JuiceFS and 3 the local disk");
      var results = new Results(row);
      try {
        double seconds = LoadRun.secondsOf(() -> rows.get(row).accept(fixture, results));
        System.err.println("the row " + row + " took " + Math.round(seconds) + " s");
      } catch (RuntimeException e) {
        System.err.println("the row " + row + " is refused: " + e);
        refused.add(row);
        continue;
      }
      report.replace(row, results.lines());
      measured.addAll(results.lines());
    }
    System.out.print(Report.table(measured));
    if (!refused.isEmpty()) {
      System.err.println(
          "these rows were refused, and keep any earlier figures: " + String.join(" ", refused));
    }
    System.exit(refused.isEmpty() ? 0 : 1);
  }
}

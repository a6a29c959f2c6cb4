package io.larder.bench;

import io.larder.testkit.Machine;
import java.io.IOException;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.function.BiConsumer;

/**
 * Compares Larder with JuiceFS on one volume. The arguments choose the rows of the table to
 * measure. docs/benchmarks.md describes the method.
 */
public final class Bench {
  private Bench() {}

  public static void main(String[] arguments) throws IOException {
    var rows = new LinkedHashMap<String, BiConsumer<BenchFixture, Results>>();
    rows.put("stream", CachedRows::stream);
    rows.put("random", CachedRows::random);
    rows.put("small", CachedRows::small);
    rows.put("tuned", CachedRows::tuned);
    rows.put("far", CachedRows::tunedWithRedisLatency);
    rows.put("listing", CachedRows::listing);
    rows.put("group", CachedRows::group);
    rows.put("cold", ColdRows::stream);
    rows.put("ordered", ColdRows::ordered);
    rows.put("weights", ColdRows::weights);
    rows.put("write", WriteRows::data);
    rows.put("names", WriteRows::names);
    rows.put("start", ProcessRows::start);
    rows.put("kill", ProcessRows::kill);
    rows.put("huge", ProcessRows::hugeDirectory);
    rows.put("restart", (_, results) -> RestartRow.measure(results));

    var chosen = new ArrayList<>(List.of(arguments));
    boolean isForDocs = chosen.remove("--docs");
    if (!rows.keySet().containsAll(chosen)) {
      System.err.println("the rows are: " + String.join(" ", rows.keySet()));
      System.exit(chosen.contains("--list") ? 0 : 2);
    }
    var fixture = new BenchFixture();
    var results = new Results();
    int exitCode = 0;
    for (String row : chosen.isEmpty() ? rows.keySet() : chosen) {
      System.err.println("measuring " + row + ": 1 is Larder, 2 JuiceFS and 3 the local disk");
      try {
        rows.get(row).accept(fixture, results);
      } catch (IllegalStateException e) {
        System.err.println("the row " + row + " is refused: " + e.getMessage());
        exitCode = 1;
      }
    }
    results.save(Machine.ROOT.resolve(isForDocs ? "docs" : "e2e/target/bench"));
    System.exit(exitCode);
  }
}

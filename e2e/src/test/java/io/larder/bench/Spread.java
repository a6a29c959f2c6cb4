package io.larder.bench;

import io.larder.testkit.Command;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.function.Function;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** The median and the range of the runs of one measurement, without its warm-up rounds. */
record Spread(double median, double lowest, double highest, List<Double> runs) {
  static Spread of(List<Double> runs) {
    List<Double> sorted = runs.stream().sorted().toList();
    return new Spread(sorted.get(sorted.size() / 2), sorted.getFirst(), sorted.getLast(), runs);
  }

  /**
   * Runs the targets in turn. Each round starts with the next target, so that none always goes
   * first. A run returns one or more figures.
   *
   * @return for each target, the spread of each figure
   */
  static <T> List<List<Spread>> interleaved(
      int warmupRounds, int measuredRounds, List<T> targets, Function<T, List<Double>> run) {
    List<List<List<Double>>> figures =
        Stream.<List<List<Double>>>generate(ArrayList::new).limit(targets.size()).toList();
    for (int round = 0; round < warmupRounds + measuredRounds; round++) {
      for (int turn = 0; turn < targets.size(); turn++) {
        int target = (round + turn) % targets.size();
        Command.of("sync").output();
        List<Double> result = run.apply(targets.get(target));
        System.err.println(
            "  " + (target + 1) + ": " + result.stream().map(Spread::format).toList());
        if (round >= warmupRounds) {
          figures.get(target).add(result);
        }
      }
    }
    return figures.stream()
        .map(
            runs ->
                IntStream.range(0, runs.getFirst().size())
                    .mapToObj(
                        figure -> of(runs.stream().map(result -> result.get(figure)).toList()))
                    .toList())
        .toList();
  }

  static String format(double figure) {
    return String.format(
        Locale.ROOT, figure >= 100 ? "%,.0f" : figure >= 10 ? "%.1f" : "%.2f", figure);
  }

  @Override
  public String toString() {
    return runs.size() == 1
        ? format(median)
        : format(median) + " (" + format(lowest) + " to " + format(highest) + ")";
  }
}

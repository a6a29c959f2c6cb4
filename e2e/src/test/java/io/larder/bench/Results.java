package io.larder.bench;

import io.larder.bench.Comparison.Figures;
import io.larder.bench.Comparison.Phase;
import java.util.ArrayList;
import java.util.List;

/** Collects the lines of the table that one row of the benchmark measures. */
final class Results {
  /**
   * One line of the table, as stored in {@code benchmarks.json}.
   *
   * @param row the name by which the command line chooses the row that measures this line
   * @param juicefs null if JuiceFS has no such figure
   * @param disk null if the local disk is not a useful baseline
   */
  record Line(
      String row,
      String work,
      String unit,
      Phase mount,
      boolean lessIsBetter,
      Spread larder,
      Spread juicefs,
      Spread disk) {
    /** Returns how many times as good as JuiceFS Larder is. Above 1, Larder is ahead. */
    double ratio() {
      return lessIsBetter ? juicefs.median() / larder.median() : larder.median() / juicefs.median();
    }

    double percentOfDisk() {
      return 100 * larder.median() / disk.median();
    }
  }

  private final String row;
  private final List<Line> lines = new ArrayList<>();

  Results(String row) {
    this.row = row;
  }

  /**
   * Adds a line for each phase that has the figure. Lower values count as better, unless the unit
   * is a rate.
   *
   * @param figure which of each run's figures the lines show
   */
  void add(String work, String unit, Figures figures, int figure) {
    boolean isRate = unit.endsWith("/s");
    for (Phase phase : Phase.values()) {
      Spread larder = figures.find(phase, Product.LARDER, figure);
      if (larder != null) {
        lines.add(
            new Line(
                row,
                work,
                unit,
                phase,
                !isRate,
                larder,
                figures.find(phase, Product.JUICEFS, figure),
                isRate ? figures.find(phase, Product.DISK, figure) : null));
      }
    }
  }

  List<Line> lines() {
    return List.copyOf(lines);
  }
}

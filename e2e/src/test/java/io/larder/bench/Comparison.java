package io.larder.bench;

import java.util.EnumMap;
import java.util.List;
import java.util.Map;
import java.util.function.Consumer;
import java.util.function.Function;

/**
 * Measures one kind of work on several products, which take turns.
 *
 * <p>Each run in a new mount has a mount of its own, in which it is the first work. The mounts of
 * the last such round stay, and give the steady figures. That saves the time of mounting again, and
 * of one warm-up round.
 */
final class Comparison {
  /** The state of the mounts in which a figure was measured. */
  enum Phase {
    NEW,
    STEADY
  }

  /** For each phase and each product, the spread of each figure that a run returns. */
  record Figures(Map<Phase, Map<Product, List<Spread>>> spreads) {
    /** Returns the spread, or null if it was not measured. */
    Spread find(Phase phase, Product product, int figure) {
      List<Spread> all = spreads.getOrDefault(phase, Map.of()).getOrDefault(product, List.of());
      return figure < all.size() ? all.get(figure) : null;
    }

    /** Returns figures of Larder that are counts, and so need only one run. */
    static Figures ofOneRun(List<Double> figures) {
      return new Figures(
          Map.of(
              Phase.NEW,
              Map.of(
                  Product.LARDER,
                  figures.stream().map(figure -> Spread.of(List.of(figure))).toList())));
    }

    Figures ofNewMounts() {
      return new Figures(Map.of(Phase.NEW, spreads.get(Phase.NEW)));
    }

    Figures ofLarder() {
      var own = new EnumMap<Phase, Map<Product, List<Spread>>>(Phase.class);
      spreads.forEach(
          (phase, all) -> own.put(phase, Map.of(Product.LARDER, all.get(Product.LARDER))));
      return new Figures(own);
    }
  }

  private final int runs;
  private final List<Product> products;
  private final Function<Product, Target> mounter;
  private final Function<Target, List<Double>> work;
  private Consumer<Product> preparation = _ -> {};
  private Consumer<Target> reset = _ -> {};

  Comparison(
      Plan plan,
      List<Product> products,
      Function<Product, Target> mounter,
      Function<Target, List<Double>> work) {
    this.runs = plan.runs();
    this.products = products;
    this.mounter = mounter;
    this.work = work;
  }

  /**
   * Sets what is done before each run. For a new mount it is done before mounting, so that the
   * mount gains no time from it.
   */
  Comparison beforeEachRun(Consumer<Product> preparation) {
    this.preparation = preparation;
    return this;
  }

  /** Sets how a run's effects are undone in a mount that will be used again. */
  Comparison betweenRuns(Consumer<Target> reset) {
    this.reset = reset;
    return this;
  }

  Figures inNewMounts() {
    return new Figures(
        Map.of(Phase.NEW, rounds("new mounts", runs, (product, _) -> runOnce(product))));
  }

  /**
   * Measures new mounts, and then steady ones.
   *
   * @param warmupRounds the uncounted rounds between a mount's first run and its steady runs
   */
  Figures inNewAndSteadyMounts(int warmupRounds) {
    var kept = new EnumMap<Product, Target>(Product.class);
    try {
      Map<Product, List<Spread>> first =
          rounds(
              "new mounts",
              runs,
              (product, isLast) -> {
                if (!isLast) {
                  return runOnce(product);
                }
                preparation.accept(product);
                kept.put(product, mounter.apply(product));
                return run(kept.get(product), true);
              });
      Map<Product, List<Spread>> steady = steadyRounds(kept, warmupRounds);
      return new Figures(Map.of(Phase.NEW, first, Phase.STEADY, steady));
    } finally {
      kept.values().forEach(Target::close);
    }
  }

  private Map<Product, List<Spread>> steadyRounds(Map<Product, Target> targets, int warmupRounds) {
    if (warmupRounds > 0) {
      rounds("not counted", warmupRounds, (product, _) -> runAgain(targets.get(product), true));
    }
    return rounds("steady", runs, (product, isLast) -> runAgain(targets.get(product), !isLast));
  }

  private List<Double> runOnce(Product product) {
    preparation.accept(product);
    try (Target target = mounter.apply(product)) {
      return work.apply(target);
    }
  }

  private List<Double> runAgain(Target target, boolean willRunAgain) {
    preparation.accept(target.product());
    return run(target, willRunAgain);
  }

  private List<Double> run(Target target, boolean willRunAgain) {
    List<Double> figures = work.apply(target);
    if (willRunAgain) {
      reset.accept(target);
    }
    target.markUsed();
    target.processes().awaitIdle();
    return figures;
  }

  private interface Turn {
    List<Double> take(Product product, boolean isLastRound);
  }

  private Map<Product, List<Spread>> rounds(String title, int count, Turn turn) {
    System.err.println(" " + title);
    var turns = new EnumMap<Product, Integer>(Product.class);
    List<List<Spread>> spreads =
        Spread.interleaved(
            0,
            count,
            products,
            product -> turn.take(product, turns.merge(product, 1, Integer::sum) == count));
    var byProduct = new EnumMap<Product, List<Spread>>(Product.class);
    products.forEach(product -> byProduct.put(product, spreads.get(products.indexOf(product))));
    return byProduct;
  }
}

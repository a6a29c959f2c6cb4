package io.larder.bench;

import io.larder.bench.BenchFixture.Flags;
import io.larder.bench.Comparison.Figures;
import io.larder.testkit.DelayProxy;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.function.Function;
import java.util.function.Supplier;

/**
 * The benchmark's rows for reads of uncached data, from an object store with added latency. The
 * local disk's files are not in memory.
 */
record ColdRows(BenchFixture fixture) {
  private static final Flags SERVING = new Flags(List.of("--profile=serving"), List.of());
  private static final int ORDERED_FILES = 800;
  private static final int ORDERED_SECONDS = 3;

  void stream(Results results) {
    try (DelayProxy store = fixture.delayedStore()) {
      Figures figures =
          compare(
                  Data.STREAM,
                  store,
                  Flags.DEFAULT,
                  target ->
                      List.of(readSequentially(Data.STREAM, target, store).megabytesPerSecond()))
              .betweenRuns(target -> evict(Data.STREAM, target))
              .inNewAndSteadyMounts(0);
      results.add("Cold stream, S3 20 ms away", "MB/s", figures, 0);
    }
  }

  /**
   * Each run in a mount reads another part of the directory, and only the start of it. So no run
   * begins with files that an earlier one has read or prefetched, and nothing has to be evicted.
   */
  void ordered(Results results) {
    var runs = new HashMap<Target, Integer>();
    try (DelayProxy store = fixture.delayedStore()) {
      Figures figures =
          compare(
                  Data.SMALL,
                  store,
                  Flags.DEFAULT,
                  target -> {
                    List<Path> all = fixture.files(Data.SMALL, target);
                    int part = all.size() / (1 + fixture.plan.runs());
                    int first = (runs.merge(target, 1, Integer::sum) - 1) * part;
                    List<Path> files =
                        all.subList(first, first + Math.min(ORDERED_FILES, part / 2));
                    return List.of(
                        runCold(target, store, () -> LoadRun.on("files", 1, files, ORDERED_SECONDS))
                            .piecesPerSecond(Data.SMALL_BYTES));
                  })
              .inNewAndSteadyMounts(0);
      results.add(
          "Cold small files in name order, one reader, S3 20 ms away", "files/s", figures, 0);
    }
  }

  /**
   * Compares a mapped read with a plain one, too. That takes a second read, so a new mount does not
   * do it.
   */
  void weights(Results results) {
    try (DelayProxy store = fixture.delayedStore()) {
      Figures figures =
          compare(
                  Data.WEIGHTS,
                  store,
                  SERVING,
                  target -> {
                    boolean isCompared = target.isUsed() && target.product() != Product.DISK;
                    Path file = fixture.files(Data.WEIGHTS, target).getFirst();
                    LoadRun mapped = runCold(target, store, () -> LoadRun.on("touch", 8, file));
                    if (!isCompared) {
                      return List.of(mapped.megabytesPerSecond());
                    }
                    evict(Data.WEIGHTS, target);
                    LoadRun plain = readSequentially(Data.WEIGHTS, target, store);
                    return List.of(mapped.megabytesPerSecond(), mapped.seconds() / plain.seconds());
                  })
              .betweenRuns(target -> evict(Data.WEIGHTS, target))
              .inNewAndSteadyMounts(0);
      results.add("Cold weights, mapped and touched by 8 threads", "MB/s", figures, 0);
      results.add("The time of that", "in plain reads", figures, 1);
    }
  }

  private Comparison compare(
      Data data, DelayProxy store, Flags flags, Function<Target, List<Double>> work) {
    fixture.ensureWritten(data);
    return new Comparison(
            fixture.plan,
            fixture.plan.mountsAndDisk(),
            product ->
                fixture.mountWithEmptyCache(
                    product, fixture.volume, "--bucket", store.url(), flags.of(product)),
            work)
        .beforeEachRun(
            product -> {
              if (product == Product.DISK) {
                Medium.DISK.place(data.directory(fixture.disk));
              }
            });
  }

  private void evict(Data data, Target target) {
    BenchFixture.awaitCacheWrites(target);
    target.warmup(data.directory(target.root()), "--evict");
    target.dropPages(fixture.files(data, target));
  }

  private LoadRun readSequentially(Data data, Target target, DelayProxy store) {
    return runCold(target, store, () -> LoadRun.on("files", 1, fixture.files(data, target)));
  }

  /** Runs the load. Throws unless the object store sent the data. */
  private static LoadRun runCold(Target target, DelayProxy store, Supplier<LoadRun> run) {
    if (target.product() == Product.DISK) {
      return Medium.DISK.check(run);
    }
    long before = store.responseBytes();
    LoadRun load = run.get();
    LoadRun.require(
        (double) (store.responseBytes() - before) >= 0.95 * (double) load.bytes(),
        "S3 did not serve it all, so it was not cold");
    return load;
  }
}

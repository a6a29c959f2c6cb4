package io.larder.bench;

import io.larder.bench.BenchFixture.Flags;
import io.larder.bench.Comparison.Figures;
import java.nio.file.Path;
import java.util.List;
import java.util.function.Function;
import java.util.function.Supplier;
import java.util.function.ToDoubleFunction;

/**
 * The benchmark's rows for reads of one large file from the local cache.
 *
 * @param isResident whether Larder has the file whole and passes it through. Otherwise it has
 *     blocks, which its server reads.
 */
record LargeFileRows(BenchFixture fixture, boolean isResident, Medium medium) {
  private static final int READERS = 4;
  private static final int RANDOM_SECONDS = 1;
  private static final int CACHED_WARMUP_ROUNDS = 4;

  /** Larder's server only opens a resident file, so it has little code to compile. */
  private static final int RESIDENT_WARMUP_ROUNDS = 1;

  void stream(Results results) {
    Figures figures =
        measure(file -> LoadRun.on("files", 1, List.of(file)), LoadRun::megabytesPerSecond);
    results.add(title("stream"), "MB/s", figures, 0);
    if (!isResident && medium == Medium.MEMORY) {
      results.add("Processor time of that", "s/GB", figures, 1);
    }
  }

  void random(Results results) {
    Figures figures =
        measure(
            file -> LoadRun.on("random", READERS, file, RANDOM_SECONDS),
            load -> load.piecesPerSecond(4096));
    results.add(title("random 4 KiB, 4 readers"), "reads/s", figures, 0);
  }

  void weights(Results results) {
    Figures figures = measure(file -> LoadRun.on("touch", 8, file), LoadRun::megabytesPerSecond);
    results.add(title("weights, mapped and touched by 8 threads"), "MB/s", figures, 0);
  }

  private String title(String work) {
    return medium.title((isResident ? "Resident " : "Cached ") + work);
  }

  /** Measures the load's rate, and the mount's CPU seconds for each GB. */
  private Figures measure(Function<Path, LoadRun> reader, ToDoubleFunction<LoadRun> rate) {
    Flags flags = isResident ? Flags.READ_ONLY : Flags.DEFAULT;
    Comparison comparison =
        new Comparison(
                fixture.plan,
                fixture.plan.mountsAndDisk(),
                product ->
                    fixture.mount(product, fixture.volume, cacheOf(product), flags.of(product)),
                target -> {
                  double cpu = target.processes().cpuSeconds();
                  Path file = fixture.files(Data.STREAM, target).getFirst();
                  LoadRun load = runChecked(target, () -> reader.apply(file));
                  return List.of(
                      rate.applyAsDouble(load),
                      (target.processes().cpuSeconds() - cpu) / load.gigabytes());
                })
            .beforeEachRun(product -> medium.place(cacheOf(product)))
            .betweenRuns(target -> target.dropPages(fixture.files(Data.STREAM, target)));
    return medium == Medium.DISK
        ? comparison.inNewMounts()
        : comparison.inNewAndSteadyMounts(
            isResident ? RESIDENT_WARMUP_ROUNDS : CACHED_WARMUP_ROUNDS);
  }

  private Path cacheOf(Product product) {
    return fixture.warmCache(product, Data.STREAM, isResident);
  }

  private LoadRun runChecked(Target target, Supplier<LoadRun> run) {
    return fixture.runWithoutStore(
        () ->
            isResident && target.product() == Product.LARDER
                ? target.runPassedThrough(() -> medium.check(run))
                : target.runThroughServer(() -> medium.check(run)));
  }
}

package io.larder.bench;

import io.larder.bench.BenchFixture.Flags;
import io.larder.bench.Comparison.Figures;
import io.larder.testkit.Command;
import io.larder.testkit.DelayProxy;
import io.larder.testkit.TestVolume;
import java.nio.file.Path;
import java.util.List;
import java.util.Locale;
import java.util.function.Function;

/** The benchmark's rows for reads of small files from the local cache, and for their listing. */
record SmallFileRows(BenchFixture fixture, Medium medium) {
  static final int READERS = 4;

  private static final int WARMUP_ROUNDS = 1;
  private static final int LISTING_WARMUP_ROUNDS = 3;

  void withDefaults(Results results) {
    Figures figures =
        measure(
            fixture.volume,
            Flags.DEFAULT,
            WARMUP_ROUNDS,
            target -> {
              target.awaitKernelCacheExpiry();
              return List.of(firstEpoch(target));
            });
    results.add(medium.title("Cached small files, defaults"), "files/s", figures, 0);
  }

  void tuned(Results results) {
    boolean hasLaterEpochs = medium == Medium.MEMORY;
    Figures figures =
        measure(
            fixture.volume,
            Flags.TUNED,
            WARMUP_ROUNDS,
            target ->
                hasLaterEpochs
                    ? List.of(firstEpoch(target), laterEpoch(target), laterEpoch(target))
                    : List.of(firstEpoch(target)));
    results.add(medium.title("Cached small files, tuned"), "files/s", figures, 0);
    if (hasLaterEpochs) {
      results.add("The second epoch, tuned", "files/s", figures, 1);
      results.add("The third epoch, tuned", "files/s", figures, 2);
    }
  }

  void tunedWithRedisLatency(Results results) {
    try (DelayProxy redis = fixture.delayedRedis()) {
      Figures figures =
          measure(
              fixture.volume.withMetaUrl(redis.url()),
              Flags.TUNED,
              0,
              target -> {
                long trips = redis.roundTrips();
                return List.of(firstEpoch(target), (double) (redis.roundTrips() - trips));
              });
      results.add("Cached small files, tuned, Redis 1 ms away", "files/s", figures, 0);
      // Only a new mount has to ask Redis.
      results.add("Requests to Redis in that epoch", "round trips", figures.ofNewMounts(), 1);
    }
  }

  void listing(Results results) {
    fixture.ensureWritten(Data.SMALL);
    int entries = Data.SMALL.files(fixture.plan, fixture.disk).size();
    Figures figures =
        new Comparison(
                fixture.plan,
                fixture.plan.mountsAndDisk(),
                product -> fixture.mountWithEmptyCache(product, fixture.volume),
                target -> {
                  target.awaitKernelCacheExpiry();
                  Command list = Command.of("ls", "-l", Data.SMALL.directory(target.root()));
                  return List.of(entries / LoadRun.secondsOf(list::output));
                })
            .inNewAndSteadyMounts(LISTING_WARMUP_ROUNDS);
    results.add(String.format(Locale.ROOT, "`ls -l` of %,d", entries), "entries/s", figures, 0);
  }

  private Figures measure(
      TestVolume at, Flags flags, int warmupRounds, Function<Target, List<Double>> work) {
    Comparison comparison =
        new Comparison(
                fixture.plan,
                fixture.plan.mountsAndDisk(),
                product -> fixture.mount(product, at, cacheOf(product), flags.of(product)),
                work)
            .beforeEachRun(product -> medium.place(cacheOf(product)))
            .betweenRuns(target -> target.dropPages(fixture.files(Data.SMALL, target)));
    return medium == Medium.DISK
        ? comparison.inNewMounts()
        : comparison.inNewAndSteadyMounts(warmupRounds);
  }

  private Path cacheOf(Product product) {
    return fixture.warmCache(product, Data.SMALL, false);
  }

  /** Returns the files per second of an epoch that finds none of them in the mount's page cache. */
  private double firstEpoch(Target target) {
    return fixture
        .runWithoutStore(
            () ->
                target.runThroughServer(() -> medium.check(() -> epoch(fixture, target, READERS))))
        .piecesPerSecond(Data.SMALL_BYTES);
  }

  private double laterEpoch(Target target) {
    return epoch(fixture, target, READERS).piecesPerSecond(Data.SMALL_BYTES);
  }

  /** Reads all the small files in shuffled order. */
  static LoadRun epoch(BenchFixture fixture, Target target, int readers) {
    return LoadRun.on("files", readers, BenchFixture.shuffled(fixture.files(Data.SMALL, target)));
  }
}

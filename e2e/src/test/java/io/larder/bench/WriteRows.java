package io.larder.bench;

import io.larder.bench.Comparison.Figures;
import io.larder.testkit.Command;
import io.larder.testkit.DelayProxy;
import io.larder.testkit.TestVolume;
import java.nio.file.Path;
import java.util.List;
import java.util.function.Function;
import java.util.stream.IntStream;

/** Work that writes. Each run has a new directory, and ends when all of it is stored. */
record WriteRows(BenchFixture fixture) {
  private static final int STREAM_MIB = 512;
  private static final int SMALL_FILES = 200;
  private static final int CREATED_FILES = 1000;
  private static final int RENAMED_FILES = 500;
  private static final int RENAMED_FILES_WITH_LATENCY = 40;
  private static final int NAME_WARMUP_ROUNDS = 4;

  /** Makes a new directory, and returns the paths of this many files in it. */
  static List<Path> newFiles(Target target, int count) {
    Path directory = Path.of(Command.of("mktemp", "-d", "-p", target.root()).output());
    return IntStream.range(0, count).mapToObj(number -> directory.resolve("" + number)).toList();
  }

  void stream(Results results) {
    int mebibytes = fixture.plan.scaled(STREAM_MIB);
    Figures figures =
        withStoreLatency(
            target ->
                List.of(
                    LoadRun.on("save", 1, newFiles(target, 1), mebibytes).megabytesPerSecond()));
    results.add("Stream write, S3 20 ms away", "MB/s", figures, 0);
  }

  void smallFiles(Results results) {
    Figures figures =
        withStoreLatency(target -> List.of(filesPerSecond("write", 4, target, SMALL_FILES)));
    results.add("Small files written by 4, S3 20 ms away", "files/s", figures, 0);
  }

  void create(Results results) {
    Figures figures =
        compare(
                fixture.volume,
                target -> List.of(filesPerSecond("create", 1, target, CREATED_FILES)))
            .inNewAndSteadyMounts(NAME_WARMUP_ROUNDS);
    results.add("Create", "files/s", figures, 0);
  }

  void names(Results results) {
    Figures figures =
        compare(
                fixture.volume,
                target -> List.of(filesPerSecond("names", 1, target, RENAMED_FILES)))
            .inNewAndSteadyMounts(NAME_WARMUP_ROUNDS);
    results.add("Create, rename and unlink", "files/s", figures, 0);
  }

  void namesWithRedisLatency(Results results) {
    try (DelayProxy redis = fixture.delayedRedis()) {
      Figures figures =
          compare(
                  fixture.volume.withMetaUrl(redis.url()),
                  target -> {
                    List<Path> files =
                        newFiles(target, fixture.plan.scaled(RENAMED_FILES_WITH_LATENCY));
                    long trips = redis.roundTrips();
                    return List.of(
                        files.size() / LoadRun.on("names", 1, files).seconds(),
                        (double) (redis.roundTrips() - trips) / files.size() / 3);
                  })
              .inNewAndSteadyMounts(1);
      results.add("The same, Redis 1 ms away", "files/s", figures, 0);
      results.add("Requests to Redis for each of those calls", "round trips", figures, 1);
    }
  }

  private Figures withStoreLatency(Function<Target, List<Double>> work) {
    try (DelayProxy store = fixture.delayedStore()) {
      return compare(fixture.volume, work, "--bucket", store.url()).inNewAndSteadyMounts(0);
    }
  }

  private Comparison compare(TestVolume at, Function<Target, List<Double>> work, Object... flags) {
    return new Comparison(
        fixture.plan,
        fixture.plan.mountsAndDisk(),
        product -> fixture.mountWithEmptyCache(product, at, flags),
        work);
  }

  private double filesPerSecond(String load, int workers, Target target, int fullCount) {
    List<Path> files = newFiles(target, fixture.plan.scaled(fullCount));
    return files.size() / LoadRun.on(load, workers, files).seconds();
  }
}

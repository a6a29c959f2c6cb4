package io.larder.bench;

import io.larder.testkit.DelayProxy;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.locks.LockSupport;
import java.util.function.BiFunction;
import java.util.function.Function;
import java.util.function.Supplier;

/** The benchmark's rows for reads of uncached data, from an object store with added latency. */
final class ColdRows {
  private static final int ORDERED_FILES = 800;

  /**
   * The files skipped between two runs. This exceeds the read-ahead of both products, so no run
   * starts with files that the previous run prefetched.
   */
  private static final int GAP_FILES = 100;

  private ColdRows() {}

  private static List<List<Spread>> measure(
      BenchFixture fixture,
      String data,
      List<String> larderFlags,
      BiFunction<Target, DelayProxy, List<Double>> run) {
    fixture.ensureWritten(data);
    try (DelayProxy store = fixture.delayedStore();
        Target larder = fixture.larder(fixture.volume, "--bucket", store.url(), larderFlags);
        Target juicefs = fixture.juicefs(fixture.volume, "--bucket", store.url())) {
      return Spread.interleaved(2, 3, List.of(larder, juicefs), target -> run.apply(target, store));
    }
  }

  /**
   * Evicts the data from all caches, and then runs the load. Throws unless the object store sent
   * the data.
   */
  private static LoadRun cold(
      Target target, DelayProxy store, Path data, List<Path> files, Supplier<LoadRun> run) {
    // Let blocks that are still being written to the cache arrive, so that they are evicted too.
    LockSupport.parkNanos(Duration.ofSeconds(1).toNanos());
    target.warmup(data, "--evict");
    target.dropPages(files);
    long before = store.responseBytes();
    LoadRun load = run.get();
    LoadRun.require(
        (double) (store.responseBytes() - before) >= 0.95 * (double) load.bytes(),
        "S3 did not serve it all, so it was not cold");
    return load;
  }

  private static LoadRun coldStream(
      Target target, DelayProxy store, Function<Path, LoadRun> reader) {
    Path file = target.root().resolve("stream");
    return cold(target, store, file, List.of(file), () -> reader.apply(file));
  }

  private static LoadRun readSequentially(Path file) {
    return LoadRun.on("files", 1, List.of(file));
  }

  static void stream(BenchFixture fixture, Results results) {
    results.add(
        "Cold stream, S3 20 ms away",
        "MB/s",
        measure(
            fixture,
            "stream",
            List.of(),
            (target, store) ->
                List.of(
                    coldStream(target, store, ColdRows::readSequentially).megabytesPerSecond())),
        0);
  }

  static void ordered(BenchFixture fixture, Results results) {
    var next = new AtomicInteger();
    results.add(
        "Cold small files in name order, one reader, S3 20 ms away",
        "files/s",
        measure(
            fixture,
            "small",
            List.of(),
            (target, store) -> {
              int first = next.getAndAdd(ORDERED_FILES + GAP_FILES);
              List<Path> files =
                  BenchFixture.smallFiles(target.root()).subList(first, first + ORDERED_FILES);
              return List.of(
                  ORDERED_FILES
                      / cold(
                              target,
                              store,
                              target.root().resolve("small"),
                              List.of(target.root().resolve("small")),
                              () -> LoadRun.on("files", 1, files))
                          .seconds());
            }),
        0);
  }

  static void weights(BenchFixture fixture, Results results) {
    List<List<Spread>> spreads =
        measure(
            fixture,
            "stream",
            List.of("--profile=serving"),
            (target, store) -> {
              LoadRun plain = coldStream(target, store, ColdRows::readSequentially);
              LoadRun mapped = coldStream(target, store, file -> LoadRun.on("touch", 8, file));
              return List.of(mapped.megabytesPerSecond(), mapped.seconds() / plain.seconds());
            });
    results.add("Cold weights, mapped and touched by 8 threads", "MB/s", spreads, 0);
    results.add("The time of that", "in plain reads", spreads, 1);
  }
}

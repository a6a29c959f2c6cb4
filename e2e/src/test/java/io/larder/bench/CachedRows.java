package io.larder.bench;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.DelayProxy;
import io.larder.testkit.TestVolume;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Function;
import java.util.function.Supplier;

/** The benchmark's rows for reads of cached data, and for listings. */
final class CachedRows {
  private static final int READERS = 4;
  private static final int WARMUP_ROUNDS = 2;

  /**
   * Each of three members gets a third of the reads, so the JIT compiler needs three times as many
   * rounds to compile its code.
   */
  private static final int GROUP_WARMUP_ROUNDS = 3 * WARMUP_ROUNDS;

  private CachedRows() {}

  /** Warms the caches and measures. Throws if S3 served any data during the measured rounds. */
  private static List<List<Spread>> measure(
      BenchFixture fixture,
      String data,
      int warmupRounds,
      List<Target> targets,
      Function<Target, List<Double>> run) {
    targets.forEach(target -> target.warmup(target.root().resolve(data)));
    Spread.interleaved(warmupRounds - 1, 1, targets, run);
    long served = fixture.volume.bytesServed();
    List<List<Spread>> spreads = Spread.interleaved(0, 5, targets, run);
    LoadRun.require(
        fixture.volume.bytesServed() == served, "S3 was read, so the data was not all cached");
    return spreads;
  }

  private static List<List<Spread>> withDefaults(
      BenchFixture fixture, String data, Function<Target, List<Double>> run) {
    fixture.ensureWritten(data);
    try (Target larder = fixture.larder(fixture.volume);
        Target juicefs = fixture.juicefs(fixture.volume)) {
      return measure(fixture, data, WARMUP_ROUNDS, List.of(larder, juicefs, fixture.disk), run);
    }
  }

  static void stream(BenchFixture fixture, Results results) {
    List<List<Spread>> spreads = withDefaults(fixture, "stream", CachedRows::readStream);
    results.add("Cached stream", "MB/s", spreads, 0);
    results.add("Processor time of that", "s/GB", spreads, 1);
  }

  /**
   * Returns MB/s and CPU seconds per GB. The file is read twice, because the kernel counts CPU time
   * only in hundredths of a second.
   */
  private static List<Double> readStream(Target target) {
    List<Path> file = List.of(target.root().resolve("stream"));
    double seconds = 0;
    double cpu = -target.cpuSeconds();
    for (int pass = 0; pass < 2; pass++) {
      target.dropPages(file);
      seconds += target.runThroughServer(() -> LoadRun.on("files", 1, file)).seconds();
    }
    return List.of(
        2e-6 * BenchFixture.STREAM_BYTES / seconds,
        (cpu + target.cpuSeconds()) / (2e-9 * BenchFixture.STREAM_BYTES));
  }

  static void random(BenchFixture fixture, Results results) {
    results.add(
        "Cached random 4 KiB, 4 readers",
        "reads/s",
        withDefaults(
            fixture,
            "stream",
            target -> {
              Path file = target.root().resolve("stream");
              target.dropPages(List.of(file));
              LoadRun load = target.runThroughServer(() -> LoadRun.on("random", READERS, file));
              return List.of((double) load.bytes() / 4096 / load.seconds());
            }),
        0);
  }

  static void small(BenchFixture fixture, Results results) {
    results.add(
        "Cached small files, defaults",
        "files/s",
        withDefaults(fixture, "small", CachedRows::readSmall),
        0);
  }

  private static List<Double> readSmall(Target target) {
    return List.of(smallFilesPerSecond(target, READERS));
  }

  static double smallFilesPerSecond(Target target, int readers) {
    List<Path> files = BenchFixture.smallFiles(target.root());
    target.dropPages(files);
    awaitKernelCacheExpiry(target);
    return BenchFixture.SMALL_FILES
        / target
            .runThroughServer(() -> LoadRun.on("files", readers, BenchFixture.shuffled(files)))
            .seconds();
  }

  /**
   * Waits until the kernel's entry and attribute timeouts, which are one second by default, have
   * expired.
   */
  private static void awaitKernelCacheExpiry(Target target) {
    LockSupport.parkNanos(Duration.ofMillis(target.mount() == null ? 0 : 1100).toNanos());
  }

  private static List<List<Spread>> tunedAt(BenchFixture fixture, TestVolume volumeAtUrl) {
    fixture.ensureWritten("small");
    try (Target larder = fixture.larder(volumeAtUrl, BenchFixture.TRAINING);
        Target juicefs = fixture.juicefs(volumeAtUrl, BenchFixture.JUICEFS_TUNED)) {
      return measure(
          fixture,
          "small",
          WARMUP_ROUNDS,
          List.of(larder, juicefs, fixture.disk),
          target ->
              List.of(smallFilesPerSecond(target, READERS), nextEpoch(target), nextEpoch(target)));
    }
  }

  private static double nextEpoch(Target target) {
    return BenchFixture.SMALL_FILES
        / LoadRun.on(
                "files", READERS, BenchFixture.shuffled(BenchFixture.smallFiles(target.root())))
            .seconds();
  }

  static void tuned(BenchFixture fixture, Results results) {
    List<List<Spread>> spreads = tunedAt(fixture, fixture.volume);
    results.add("Cached small files, tuned", "files/s", spreads, 0);
    results.add("The second epoch, tuned", "files/s", spreads, 1);
    results.add("The third epoch, tuned", "files/s", spreads, 2);
  }

  /**
   * Measures the tuned mounts with latency to Redis. A new mount is measured too, because only a
   * new mount has to ask Redis.
   */
  static void tunedWithRedisLatency(BenchFixture fixture, Results results) {
    try (var proxy = new DelayProxy(fixture.volume.metaUrl(), BenchFixture.REDIS_LATENCY)) {
      TestVolume delayed = fixture.volume.withMetaUrl(proxy.url());
      results.add(
          "Cached small files, tuned, Redis 1 ms away", "files/s", tunedAt(fixture, delayed), 0);
      List<List<Spread>> first =
          Spread.<Supplier<Target>>interleaved(
              0,
              3,
              List.of(
                  () -> fixture.larder(delayed, BenchFixture.TRAINING),
                  () -> fixture.juicefs(delayed, BenchFixture.JUICEFS_TUNED)),
              mounter -> {
                try (Target fresh = mounter.get()) {
                  long trips = proxy.roundTrips();
                  double seconds =
                      fresh
                          .runThroughServer(
                              () ->
                                  LoadRun.on(
                                      "files",
                                      READERS,
                                      BenchFixture.shuffled(BenchFixture.smallFiles(fresh.root()))))
                          .seconds();
                  return List.of(
                      BenchFixture.SMALL_FILES / seconds, (double) (proxy.roundTrips() - trips));
                }
              });
      results.add("The same, in a new mount's first epoch", "files/s", first, 0);
      results.add("Requests to Redis in that epoch", "round trips", first, 1);
    }
  }

  static void listing(BenchFixture fixture, Results results) {
    results.add(
        "`ls -l` of 10,000",
        "entries/s",
        withDefaults(
            fixture,
            "small",
            target -> {
              awaitKernelCacheExpiry(target);
              return List.of(
                  BenchFixture.SMALL_FILES
                      / LoadRun.secondsOf(
                          () -> Command.of("ls", "-l", target.root().resolve("small")).output()));
            }),
        0);
  }

  static void group(BenchFixture fixture, Results results) {
    List.of("stream", "small").forEach(fixture::ensureWritten);
    List<Daemon> members =
        Larder.inParallel(
            List.of(1, 2, 3), _ -> Larder.cacheServer(fixture.volume, "--backup-meta=0"));
    try (var larder =
            new Target(Larder.groupClient(fixture.volume, "--cache-size=0", "--backup-meta=0"));
        Target juicefs = fixture.juicefs(fixture.volume)) {
      results.add(
          "Stream from a group of 3, against JuiceFS's local cache",
          "MB/s",
          measure(
              fixture,
              "stream",
              GROUP_WARMUP_ROUNDS,
              List.of(larder, juicefs),
              CachedRows::readStream),
          0);
      results.add(
          "Small files likewise",
          "files/s",
          measure(
              fixture,
              "small",
              GROUP_WARMUP_ROUNDS,
              List.of(larder, juicefs),
              CachedRows::readSmall),
          0);
    } finally {
      members.forEach(Daemon::close);
    }
  }
}

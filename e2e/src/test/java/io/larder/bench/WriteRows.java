package io.larder.bench;

import io.larder.testkit.Command;
import io.larder.testkit.DelayProxy;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.IntStream;

/** Work that writes. Each run has a new directory, and ends when all of it is stored. */
final class WriteRows {
  private static final int STREAM_MIB = 512;

  private WriteRows() {}

  private static List<Path> newFiles(Target target, int count) {
    Path directory = Path.of(Command.of("mktemp", "-d", "-p", target.root()).output());
    return IntStream.range(0, count).mapToObj(number -> directory.resolve("" + number)).toList();
  }

  static void data(BenchFixture fixture, Results results) {
    fixture.ensureWritten("stream");
    try (DelayProxy store = fixture.delayedStore();
        Target larder = fixture.larder(fixture.volume, "--bucket", store.url());
        Target juicefs = fixture.juicefs(fixture.volume, "--bucket", store.url())) {
      List<Target> targets = List.of(larder, juicefs, fixture.disk);
      results.add(
          "Stream write, S3 20 ms away",
          "MB/s",
          Spread.interleaved(
              2,
              3,
              targets,
              target -> {
                Command copy =
                    Command.of(
                        "dd",
                        "if=" + fixture.disk.root().resolve("stream"),
                        "of=" + newFiles(target, 1).getFirst(),
                        "bs=1M",
                        "count=" + STREAM_MIB,
                        "conv=fsync");
                return List.of(STREAM_MIB * 1.048576 / LoadRun.secondsOf(copy::output));
              }),
          0);
      results.add(
          "Small files written by 4, S3 20 ms away",
          "files/s",
          Spread.interleaved(
              1,
              3,
              targets,
              target -> List.of(400 / LoadRun.on("write", 4, newFiles(target, 400)).seconds())),
          0);
    }
  }

  static void names(BenchFixture fixture, Results results) {
    try (Target larder = fixture.larder(fixture.volume);
        Target juicefs = fixture.juicefs(fixture.volume)) {
      results.add(
          "Create, rename and unlink",
          "files/s",
          Spread.interleaved(
              6, 5, List.of(larder, juicefs, fixture.disk), target -> List.of(churn(target, 1000))),
          0);
    }
    try (var redis = new DelayProxy(fixture.volume.metaUrl(), BenchFixture.REDIS_LATENCY);
        Target larder = fixture.larder(fixture.volume.withMetaUrl(redis.url()));
        Target juicefs = fixture.juicefs(fixture.volume.withMetaUrl(redis.url()))) {
      int files = 100;
      List<List<Spread>> spreads =
          Spread.interleaved(
              2,
              3,
              List.of(larder, juicefs),
              target -> {
                long trips = redis.roundTrips();
                return List.of(
                    churn(target, files), (double) (redis.roundTrips() - trips) / files / 3);
              });
      results.add("The same, Redis 1 ms away", "files/s", spreads, 0);
      results.add("Requests to Redis for each of those calls", "round trips", spreads, 1);
    }
  }

  private static double churn(Target target, int files) {
    return files / LoadRun.on("names", 1, newFiles(target, files)).seconds();
  }
}

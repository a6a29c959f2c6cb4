package io.larder.bench;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.IntStream;
import java.util.stream.LongStream;

/**
 * Measures how the cost of reading a file changes with ten times as many files, readers or members.
 */
public final class Growth {
  private static final int SAMPLE = 20_000;
  private static final int LIMIT_MIB = 1024;

  private Growth() {}

  public static void main(String[] arguments) {
    var lines =
        new ArrayList<>(
            List.of(
                "| Growth | Before | At ten times | Ratio | Peak memory, MiB of "
                    + LIMIT_MIB
                    + " |",
                "|---|---|---|---|---|"));
    var fixture = new BenchFixture(Plan.FULL);
    lines.add(files(fixture, "defaults", List.of()));
    lines.add(files(fixture, "tuned", BenchFixture.Flags.TUNED.larder()));
    fixture.ensureWritten(Data.SMALL);
    lines.add(readers(fixture));
    lines.add(members(fixture));
    lines.forEach(System.out::println);
    System.exit(0);
  }

  private static String line(String what, List<List<Spread>> spreads, Target larger) {
    Spread before = spreads.getFirst().getFirst();
    Spread after = spreads.getLast().getFirst();
    return String.format(
        Locale.ROOT,
        "| %s, \u00b5s a file | %s | %s | %.2f | %.0f |",
        what,
        before,
        after,
        after.median() / before.median(),
        larger.processes().memoryMib("VmHWM"));
  }

  /** Holds the two large volumes, which are created on first use. */
  private static final class FlatVolumes {
    static final List<Integer> FILES = List.of(100_000, 1_000_000);
    static final List<TestVolume> VOLUMES =
        FILES.stream().map(files -> DataSet.flatVolume(new RedisServer(), files, 1000)).toList();
  }

  /**
   * Compares two sizes of volume. The files are sparse, so this measures only metadata. Each run
   * reads files that earlier runs did not.
   */
  private static String files(BenchFixture fixture, String kind, List<String> flags) {
    List<Target> mounts =
        FlatVolumes.VOLUMES.stream()
            .map(
                volume ->
                    fixture.mountWithEmptyCache(
                        Product.LARDER, volume, "--memory-limit=" + LIMIT_MIB, flags))
            .toList();
    try (Target _ = mounts.getFirst();
        Target larger = mounts.getLast()) {
      mounts.forEach(mount -> Command.of("find", mount.root(), "-size", "+1G").output());
      var runs = new AtomicInteger();
      return line(
          "100,000 files, " + kind,
          Spread.interleaved(
              1,
              3,
              List.of(0, 1),
              which -> {
                int first = runs.getAndIncrement() / 2 * SAMPLE;
                List<Path> files =
                    LongStream.range(first, first + SAMPLE)
                        .mapToObj(
                            step ->
                                mounts
                                    .get(which)
                                    .root()
                                    .resolve(
                                        "file-" + step * 104_729 % FlatVolumes.FILES.get(which)))
                        .toList();
                return List.of(1e6 * LoadRun.on("files", 4, files).seconds() / SAMPLE);
              }),
          larger);
    }
  }

  private static double microsPerFile(BenchFixture fixture, Target target, int readers) {
    target.dropPages(fixture.files(Data.SMALL, target));
    target.awaitKernelCacheExpiry();
    return 1e6
        / target
            .runThroughServer(() -> SmallFileRows.epoch(fixture, target, readers))
            .piecesPerSecond(Data.SMALL_BYTES);
  }

  private static String readers(BenchFixture fixture) {
    try (Target larder =
        fixture.mountWithEmptyCache(
            Product.LARDER, fixture.volume, "--memory-limit=" + LIMIT_MIB)) {
      larder.warmup(larder.root());
      return line(
          "4 readers",
          Spread.interleaved(
              1, 3, List.of(4, 40), readers -> List.of(microsPerFile(fixture, larder, readers))),
          larder);
    }
  }

  /**
   * Compares two sizes of group. Each member of the larger group gets a tenth of the reads, so the
   * JIT compiler needs ten times as many rounds to compile its code.
   */
  private static String members(BenchFixture fixture) {
    var servers = new ArrayList<Daemon>();
    var clients = new ArrayList<Target>();
    try {
      for (int members : List.of(3, 30)) {
        List<String> group =
            List.of(
                "--cache-group=of-" + members, "--memory-limit=" + LIMIT_MIB, "--backup-meta=0");
        IntStream.range(0, members)
            .forEach(_ -> servers.add(Larder.cacheServer(fixture.volume, group)));
        clients.add(
            Target.start(
                Product.LARDER, () -> Larder.groupClient(fixture.volume, group, "--cache-size=0")));
        clients.getLast().warmup(clients.getLast().root());
      }
      return line(
          "3 members",
          Spread.interleaved(6, 3, clients, client -> List.of(microsPerFile(fixture, client, 4))),
          clients.getLast());
    } finally {
      clients.forEach(Target::close);
      servers.forEach(Daemon::kill);
    }
  }
}

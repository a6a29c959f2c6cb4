package io.larder.bench;

import io.larder.bench.Comparison.Figures;
import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Descriptor;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Function;
import java.util.stream.Stream;

/**
 * The benchmark's rows for a mount's processes: their start time, their memory, and how soon they
 * respond.
 */
final class ProcessRows {
  private static final byte[] CONTENT = SeededBytes.bytes(1, Data.SMALL_BYTES);
  private static final Duration IDLE = Duration.ofSeconds(4);

  private ProcessRows() {}

  private static Comparison compare(
      BenchFixture fixture, TestVolume volume, Function<Target, List<Double>> work) {
    return new Comparison(
        fixture.plan,
        fixture.plan.mounts(),
        product -> fixture.mountWithEmptyCache(product, volume),
        work);
  }

  static void start(BenchFixture fixture, Results results) {
    Figures figures =
        compare(
                fixture,
                TestVolume.unformatted().format(),
                target -> {
                  LoadRun.require(
                      target.root().toFile().list() != null, "the mount does not answer");
                  double seconds = target.secondsSinceStart();
                  LockSupport.parkNanos(IDLE.toNanos());
                  Processes processes = target.processes();
                  return List.of(
                      seconds,
                      processes.memoryMib("RssAnon|RssShmem"),
                      processes.memoryMib("VmRSS"));
                })
            .inNewMounts();
    results.add("Time to mount", "s", figures, 0);
    results.add("Idle memory of all its processes", "MiB", figures, 1);
    results.add("The same with its mapped programs", "MiB", figures, 2);
  }

  static void kill(BenchFixture fixture, Results results) {
    Figures figures =
        compare(
                fixture,
                fixture.volume,
                target -> {
                  Path path = WriteRows.newFiles(target, 1).getFirst();
                  DataSet.writeAt(path, 0, CONTENT);
                  try (Descriptor file = Descriptor.open(path, Descriptor.READ)) {
                    return List.of(pause(target.mount(), file));
                  }
                })
            .inNewMounts();
    results.add("Pause after a kill of the server", "s", figures, 0);
  }

  /**
   * Kills the server, and returns the seconds until a read that bypasses the page cache completes.
   */
  private static double pause(Mount mount, Descriptor file) {
    LockSupport.parkNanos(Duration.ofSeconds(2).toNanos());

    ProcessHandle server = Larder.serverOf(mount);
    double seconds =
        LoadRun.secondsOf(
            () -> {
              server.destroyForcibly();
              LoadRun.require(
                  Arrays.equals(readAgainIfInterrupted(file), CONTENT), "the read was wrong");
            });
    LoadRun.require(!Larder.serverOf(mount).equals(server), "no new server answered the read");
    return seconds;
  }

  /** Retries on EINTR, which JuiceFS returns for a read that its previous server had accepted. */
  private static byte[] readAgainIfInterrupted(Descriptor file) {
    while (true) {
      try {
        return file.read(0, CONTENT.length);
      } catch (IllegalStateException e) {
        if (!e.getMessage().endsWith("errno 4")) {
          throw e;
        }
      }
    }
  }

  static void hugeDirectory(BenchFixture fixture, Results results) {
    int entries = fixture.plan.scaled(200_000);
    Figures figures =
        compare(
                fixture,
                DataSet.flatVolume(RedisServer.shared(), entries),
                target -> List.of(1000 * LoadRun.secondsOf(() -> listFirstEntry(target.root()))))
            .inNewAndSteadyMounts(1);
    results.add(String.format(Locale.ROOT, "First entry of %,d", entries), "ms", figures, 0);
  }

  private static void listFirstEntry(Path directory) {
    try (Stream<Path> names = Files.list(directory)) {
      LoadRun.require(names.findFirst().isPresent(), "the listing is empty");
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}

package io.larder.bench;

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
import java.util.concurrent.locks.LockSupport;
import java.util.function.Supplier;
import java.util.stream.Stream;

/**
 * The benchmark's rows for a mount's processes: their start time, their memory, and how soon they
 * respond.
 */
final class ProcessRows {
  private static final byte[] CONTENT = SeededBytes.bytes(1, BenchFixture.SMALL_BYTES);
  private static final Duration IDLE = Duration.ofSeconds(4);

  private ProcessRows() {}

  static void start(BenchFixture fixture, Results results) {
    TestVolume empty = TestVolume.unformatted().format();
    List<List<Spread>> spreads =
        Spread.<Supplier<Target>>interleaved(
            0,
            5,
            List.of(() -> fixture.larder(empty), () -> fixture.juicefs(empty)),
            mounter -> {
              long start = System.nanoTime();
              try (Target fresh = mounter.get()) {
                LoadRun.require(fresh.root().toFile().list() != null, "the mount does not answer");
                double seconds = (double) (System.nanoTime() - start) / 1e9;
                LockSupport.parkNanos(IDLE.toNanos());
                return List.of(
                    seconds, fresh.memoryMib("RssAnon|RssShmem"), fresh.memoryMib("VmRSS"));
              }
            });
    results.add("Time to mount", "s", spreads, 0);
    results.add("Idle memory of all its processes", "MiB", spreads, 1);
    results.add("The same with its mapped programs", "MiB", spreads, 2);
  }

  static void kill(BenchFixture fixture, Results results) {
    try (Target larder = fixture.larder(fixture.volume);
        Target juicefs = fixture.juicefs(fixture.volume);
        Descriptor ours = openCached(larder, "ours");
        Descriptor theirs = openCached(juicefs, "theirs")) {
      results.add(
          "Pause after a kill of the server",
          "s",
          Spread.interleaved(
              0,
              5,
              List.of(larder, juicefs),
              target -> List.of(pause(target.mount(), target.equals(larder) ? ours : theirs))),
          0);
    }
  }

  private static Descriptor openCached(Target target, String name) {
    DataSet.writeAt(target.root().resolve(name), 0, CONTENT);
    return Descriptor.open(target.root().resolve(name), Descriptor.READ);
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
    TestVolume huge = DataSet.flatVolume(RedisServer.shared(), 200_000);
    try (Target larder = fixture.larder(huge);
        Target juicefs = fixture.juicefs(huge)) {
      results.add(
          "First entry of 200,000",
          "ms",
          Spread.interleaved(
              2,
              5,
              List.of(larder, juicefs),
              target ->
                  List.of(
                      1000
                          * LoadRun.secondsOf(
                              () -> {
                                try (Stream<Path> names = Files.list(target.root())) {
                                  LoadRun.require(
                                      names.findFirst().isPresent(), "the listing is empty");
                                } catch (IOException e) {
                                  throw new UncheckedIOException(e);
                                }
                              }))),
          0);
    }
  }
}

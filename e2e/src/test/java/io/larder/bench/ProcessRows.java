package io.larder.bench;

import io.larder.e2e.DataSet;
import io.larder.e2e.Larder;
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

/** What a mount's processes cost, and how soon they answer. */
final class ProcessRows {
  private static final byte[] CONTENT = SeededBytes.bytes(1, Stage.SMALL_BYTES);
  private static final Duration IDLE = Duration.ofSeconds(4);

  private ProcessRows() {}

  static void start(Stage stage, Results results) {
    TestVolume empty = TestVolume.unformatted().format();
    List<List<Spread>> spreads =
        Spread.<Supplier<Contender>>inTurns(
            0,
            5,
            List.of(() -> stage.larder(empty), () -> stage.juicefs(empty)),
            mounter -> {
              long start = System.nanoTime();
              try (Contender fresh = mounter.get()) {
                Load.require(fresh.root().toFile().list() != null, "the mount does not answer");
                double seconds = (double) (System.nanoTime() - start) / 1e9;
                LockSupport.parkNanos(IDLE.toNanos());
                return List.of(
                    seconds, fresh.mebibytes("RssAnon|RssShmem"), fresh.mebibytes("VmRSS"));
              }
            });
    results.add("Time to mount", "s", spreads, 0);
    results.add("Idle memory of all its processes", "MiB", spreads, 1);
    results.add("The same with its mapped programs", "MiB", spreads, 2);
  }

  static void kill(Stage stage, Results results) {
    try (Contender larder = stage.larder(stage.volume);
        Contender juicefs = stage.juicefs(stage.volume);
        Descriptor ours = openCached(larder, "ours");
        Descriptor theirs = openCached(juicefs, "theirs")) {
      results.add(
          "Pause after a kill of the server",
          "s",
          Spread.inTurns(
              0,
              5,
              List.of(larder, juicefs),
              contender ->
                  List.of(pause(contender.mount(), contender.equals(larder) ? ours : theirs))),
          0);
    }
  }

  private static Descriptor openCached(Contender contender, String name) {
    DataSet.put(contender.root().resolve(name), 0, CONTENT);
    return Descriptor.open(contender.root().resolve(name), Descriptor.READ);
  }

  /** From the kill to the end of a read that the kernel could not answer by itself. */
  private static double pause(Mount mount, Descriptor file) {
    LockSupport.parkNanos(Duration.ofSeconds(2).toNanos());

    ProcessHandle server = Larder.serverOf(mount);
    double seconds =
        Load.secondsOf(
            () -> {
              server.destroyForcibly();
              Load.require(
                  Arrays.equals(readAgainIfInterrupted(file), CONTENT), "the read was wrong");
            });
    Load.require(!Larder.serverOf(mount).equals(server), "no new server answered the read");
    return seconds;
  }

  /** JuiceFS answers EINTR to a read that its last server had taken. */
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

  static void hugeDirectory(Stage stage, Results results) {
    TestVolume huge = DataSet.flat(RedisServer.shared(), 200_000);
    try (Contender larder = stage.larder(huge);
        Contender juicefs = stage.juicefs(huge)) {
      results.add(
          "First entry of 200,000",
          "ms",
          Spread.inTurns(
              2,
              5,
              List.of(larder, juicefs),
              contender ->
                  List.of(
                      1000
                          * Load.secondsOf(
                              () -> {
                                try (Stream<Path> names = Files.list(contender.root())) {
                                  Load.require(
                                      names.findFirst().isPresent(), "the listing is empty");
                                } catch (IOException e) {
                                  throw new UncheckedIOException(e);
                                }
                              }))),
          0);
    }
  }
}

package io.larder.bench;

import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/** The result of one run of the load generator, {@code e2e/src/test/c/load.c}. */
record LoadRun(double seconds, long bytes) {
  private static final Path LIST = Machine.scratch("list").resolve("list");

  /** Runs a load. The optional amount is a time limit or a size, as {@code load.c} describes. */
  static LoadRun on(String kind, int workers, Path path, Object... amount) {
    String[] fields =
        Command.of(Machine.program("load"), kind, workers, path, amount).output().split(" ", 2);
    return new LoadRun(Double.parseDouble(fields[0]), Long.parseLong(fields[1]));
  }

  static LoadRun on(String kind, int workers, List<Path> files, Object... amount) {
    try {
      return on(
          kind, workers, Files.write(LIST, files.stream().map(Path::toString).toList()), amount);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  static void dropPages(List<Path> files) {
    on("drop", 4, files);
  }

  double megabytesPerSecond() {
    return (double) bytes / 1e6 / seconds;
  }

  double gigabytes() {
    return (double) bytes / 1e9;
  }

  /** Returns the rate of reads or files that each have this length. */
  double piecesPerSecond(int lengthBytes) {
    return (double) bytes / lengthBytes / seconds;
  }

  static double secondsOf(Runnable work) {
    long start = System.nanoTime();
    work.run();
    return (double) (System.nanoTime() - start) / 1e9;
  }

  /** Rejects a measurement that was not made under the conditions that its row claims. */
  static void require(boolean condition, String message) {
    if (!condition) {
      throw new IllegalStateException(message);
    }
  }
}

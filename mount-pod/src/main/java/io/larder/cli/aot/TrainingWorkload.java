package io.larder.cli.aot;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.fuse.stub.StubKernel;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.function.IntConsumer;
import java.util.stream.IntStream;

/**
 * What programs do on a mount of the {@link AotTrainingRun}. The counts are a compromise: a method
 * needs a few hundred calls to be compiled, and each call slows the build.
 */
final class TrainingWorkload {
  private static final int THREADS = 4;
  private static final int SMALL_FILES = 200;
  private static final int LARGE_BYTES = 10 << 20;
  private static final int PAGE_BYTES = 4096;
  private static final int EPOCHS = 3;
  private static final int LISTINGS = 6;
  private static final int STREAMS = 3;
  private static final int RANDOM_READS = 500;
  private static final int NAME_CHANGES = 400;
  private static final int RESIDENT_OPENS = 150;
  private static final Duration OPEN_PAUSE = Duration.ofMillis(4);

  /** A step that visits all files, or pages, in an order that looks random. */
  private static final int STRIDE = 7919;

  private static final String DIRECTORY = "small";
  private static final String LARGE = "large";

  private final Environment env;
  private final StubKernel kernel;

  TrainingWorkload(Environment env, StubKernel kernel) {
    this.env = env;
    this.kernel = kernel;
  }

  private static String nameOf(int file) {
    return (SMALL_FILES + file) + ".jpg";
  }

  private static int lengthOf(int file) {
    return (file + 1) * StubKernel.MAX_TRANSFER_BYTES / (SMALL_FILES + 1);
  }

  void writeDataSet() {
    long directory = kernel.makeDirectory(StubKernel.ROOT, DIRECTORY);
    inParallel(SMALL_FILES, file -> write(directory, nameOf(file), lengthOf(file)));
    writeLargeFile();
  }

  void writeLargeFile() {
    write(StubKernel.ROOT, LARGE, LARGE_BYTES);
  }

  private void write(long directory, String name, int lengthBytes) {
    kernel.lookup(directory, name);
    StubKernel.File file = kernel.create(directory, name);
    // Small pieces make for many calls with little data.
    int pieceBytes = StubKernel.MAX_TRANSFER_BYTES / 4;
    for (int at = 0; at < lengthBytes; at += pieceBytes) {
      kernel.write(file, at, Math.min(pieceBytes, lengthBytes - at));
    }
    if (lengthBytes == LARGE_BYTES) {
      kernel.sync(file);
    }
    kernel.close(file);
  }

  void changeNames() {
    long directory = kernel.makeDirectory(StubKernel.ROOT, "scratch");
    inParallel(
        NAME_CHANGES,
        file -> {
          String name = nameOf(file);
          write(directory, name + ".part", 0);
          kernel.lookup(directory, name);
          kernel.rename(directory, name + ".part", name);
          kernel.getAttributes(directory);
          kernel.unlink(directory, name);
        });
  }

  void listRoot() {
    kernel.getAttributes(StubKernel.ROOT);
    kernel.statFs();
    kernel.list(StubKernel.ROOT);
  }

  /** The first epoch and the first stream are cold, and the others are cached. */
  void readDataSet() {
    listRoot();
    long directory = kernel.lookup(StubKernel.ROOT, DIRECTORY);
    for (int listing = 0; listing < LISTINGS; listing++) {
      kernel.list(directory);
    }
    for (int file = 0; file < SMALL_FILES; file++) {
      read(directory, nameOf(file), lengthOf(file));
    }
    inParallel(
        EPOCHS * SMALL_FILES,
        step -> {
          int file = step * STRIDE % SMALL_FILES;
          read(directory, nameOf(file), lengthOf(file));
        });

    for (int stream = 0; stream < STREAMS; stream++) {
      read(StubKernel.ROOT, LARGE, LARGE_BYTES);
    }
    StubKernel.File large = kernel.open(kernel.lookup(StubKernel.ROOT, LARGE));
    inParallel(
        RANDOM_READS,
        step ->
            kernel.read(
                large, (long) step * STRIDE % (LARGE_BYTES / PAGE_BYTES) * PAGE_BYTES, PAGE_BYTES));
    kernel.close(large);
  }

  /** The large file becomes resident early in these opens, if the cache is on a local disk. */
  void openResidentFile() {
    read(StubKernel.ROOT, LARGE, LARGE_BYTES);
    for (int open = 0; open < RESIDENT_OPENS; open++) {
      read(StubKernel.ROOT, LARGE, 0);
      env.sleep(OPEN_PAUSE);
    }
  }

  private void read(long directory, String name, int lengthBytes) {
    StubKernel.File file = kernel.open(kernel.lookup(directory, name));
    for (int at = 0; at < lengthBytes; at += StubKernel.MAX_TRANSFER_BYTES) {
      int wholePages = Math.ceilDiv(lengthBytes - at, PAGE_BYTES) * PAGE_BYTES;
      kernel.read(file, at, Math.min(StubKernel.MAX_TRANSFER_BYTES, wholePages));
    }
    kernel.getAttributes(file.node());
    kernel.close(file);
  }

  private void inParallel(int steps, IntConsumer step) {
    IntStream.range(0, THREADS)
        .mapToObj(
            first ->
                CompletableFuture.runAsync(
                    () ->
                        IntStream.iterate(first, at -> at < steps, at -> at + THREADS)
                            .forEach(step),
                    task -> env.start("workload", task)))
        .toList()
        .forEach(Threads::join);
  }
}

package io.larder.cli.monitor;

import static java.util.Objects.requireNonNull;

import io.larder.base.FileIo;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.os.NonBlockingFiles;
import io.larder.stats.MountStatsSource;
import io.larder.stats.ReadTotals;
import io.larder.stats.StatsHistory;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.ExecutorService;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The workloads of {@code larder bench}. The kernel's cached pages are dropped before each read, so
 * that the file system has to serve it.
 */
final class SpeedTest {
  private static final int SMALL_BYTES = 110 << 10;
  private static final int STEP_BYTES = 1 << 20;

  /** How many directory entries to examine for each small file that is needed. */
  private static final int SEARCH_FACTOR = 20;

  /**
   * The result of one workload. Its components are the fields of {@code --json}.
   *
   * @param cachedShare the share of the bytes that caches served; null if nothing was read from a
   *     Larder mount
   */
  record Step(String work, int files, long bytes, double seconds, @Nullable Double cachedShare) {}

  /** An operation on one file, which returns the bytes that it read or wrote. */
  private interface FileWork {
    long on(Path file, ByteBuffer buffer) throws IOException;
  }

  private final Path directory;
  private final long largeBytes;
  private final int smallFiles;
  private final int threads;
  private final @Nullable MountStatsSource mount;
  private final List<Step> steps = new ArrayList<>();
  private final ExecutorService workers;

  SpeedTest(Path directory, long largeBytes, int smallFiles, int threads) {
    this.directory = directory;
    this.largeBytes = largeBytes;
    this.smallFiles = smallFiles;
    this.threads = threads;
    this.mount = mountOf(directory);
    this.workers = Environment.SYSTEM.pool("bench", threads);
  }

  private static @Nullable MountStatsSource mountOf(Path directory) {
    try {
      StatsFile file = StatsFile.of(directory.toString());
      var _ = file.metrics();
      return file.source();
    } catch (LarderException _) {
      return null;
    }
  }

  /**
   * Writes, reads and deletes files in a temporary directory. That is removed when the process
   * exits, even after Ctrl-C.
   */
  List<Step> onNewFiles() {
    Path tempDirectory;
    try {
      tempDirectory = Files.createTempDirectory(directory, "larder-bench-");
    } catch (IOException e) {
      throw LarderException.system("make a directory in " + directory, e);
    }
    List<Path> large =
        IntStream.range(0, threads)
            .mapToObj(number -> tempDirectory.resolve("large-" + number))
            .toList();
    List<Path> small =
        IntStream.range(0, smallFiles)
            .mapToObj(number -> tempDirectory.resolve("small-" + number))
            .toList();
    Runtime.getRuntime().addShutdownHook(new Thread(() -> remove(tempDirectory)));
    measure("write large", large, (file, buffer) -> write(file, buffer, largeBytes / threads));
    readTwice("large", large, Long.MAX_VALUE);
    measure("write small", small, (file, buffer) -> write(file, buffer, SMALL_BYTES));
    readTwice("small", small, Long.MAX_VALUE);
    measure(
        "delete small",
        small,
        (file, _) -> {
          Files.delete(file);
          return 0;
        });
    return steps;
  }

  private void remove(Path tempDirectory) {
    workers.shutdownNow();
    workers.close();
    try (Stream<Path> files = Files.list(tempDirectory)) {
      for (Path file : files.toList()) {
        Files.deleteIfExists(file);
      }
      Files.deleteIfExists(tempDirectory);
    } catch (IOException e) {
      System.err.println(
          "larder: cannot remove " + tempDirectory + ": " + LarderException.describe(e));
    }
  }

  /** Reads files that are already in the directory, and writes nothing. */
  List<Step> onExistingFiles() {
    Map<Boolean, List<Path>> byLargeness;
    try (Stream<Path> all = Files.walk(directory.toRealPath())) {
      byLargeness =
          all.limit((long) SEARCH_FACTOR * smallFiles)
              .filter(
                  file ->
                      Files.isRegularFile(file, LinkOption.NOFOLLOW_LINKS)
                          && Files.isReadable(file))
              .collect(Collectors.partitioningBy(file -> file.toFile().length() > 4L * STEP_BYTES));
    } catch (IOException | UncheckedIOException e) {
      throw LarderException.system("list " + directory, e);
    }
    List<Path> large = requireNonNull(byLargeness.get(true)).stream().limit(threads).toList();
    readTwice("large", large, largeBytes / Math.max(1, large.size()));
    readTwice(
        "small",
        requireNonNull(byLargeness.get(false)).stream().limit(smallFiles).toList(),
        Long.MAX_VALUE);
    if (steps.isEmpty()) {
      throw new LarderException(Reason.SYSTEM, directory + " has no file to read");
    }
    return steps;
  }

  private void readTwice(String kind, List<Path> files, long maxBytes) {
    var shuffled = new ArrayList<>(files);
    for (String suffix : files.isEmpty() ? List.<String>of() : List.of("", " again")) {
      Collections.shuffle(shuffled);
      files.forEach(NonBlockingFiles::forget);
      measure("read " + kind + suffix, shuffled, (file, buffer) -> read(file, buffer, maxBytes));
    }
  }

  private static long write(Path path, ByteBuffer buffer, long lengthBytes) throws IOException {
    try (var file =
        FileChannel.open(path, StandardOpenOption.CREATE_NEW, StandardOpenOption.WRITE)) {
      for (long left = lengthBytes; left > 0; left -= STEP_BYTES) {
        FileIo.writeFully(file, buffer.clear().limit((int) Math.min(left, STEP_BYTES)));
      }
      file.force(false);
    }
    return lengthBytes;
  }

  private static long read(Path path, ByteBuffer buffer, long maxBytes) throws IOException {
    try (var file = FileChannel.open(path)) {
      long done = 0;
      for (int count; done < maxBytes && (count = file.read(buffer.clear())) > 0; ) {
        done += count;
      }
      return done;
    }
  }

  private void measure(String name, List<Path> files, FileWork work) {
    StatsHistory history = mount == null ? null : new StatsHistory(mount);
    // Write random bytes, because zeros would inflate the speed of a volume that compresses.
    byte[] randomBytes = new byte[STEP_BYTES];
    new Random().nextBytes(randomBytes);
    List<ByteBuffer> buffers =
        Stream.generate(() -> ByteBuffer.allocateDirect(STEP_BYTES).put(randomBytes))
            .limit(threads)
            .toList();
    var left = new ConcurrentLinkedQueue<>(files);
    long start = System.nanoTime();
    long bytes =
        buffers.stream()
            .map(buffer -> CompletableFuture.supplyAsync(() -> drain(left, buffer, work), workers))
            .toList()
            .stream()
            .mapToLong(Threads::join)
            .sum();
    double seconds = (double) (System.nanoTime() - start) / 1e9;
    List<ReadTotals> flows =
        history == null || !name.startsWith("read") ? List.of() : history.sample();
    long served = flows.stream().limit(MountStatsSource.LEVELS).mapToLong(ReadTotals::bytes).sum();
    steps.add(
        new Step(
            name,
            files.size(),
            bytes,
            seconds,
            served == 0
                ? null
                : (double) flows.stream().mapToLong(ReadTotals::hitBytes).sum() / (double) served));
  }

  private static long drain(Queue<Path> files, ByteBuffer buffer, FileWork work) {
    long bytes = 0;
    for (Path file; !Thread.currentThread().isInterrupted() && (file = files.poll()) != null; ) {
      try {
        bytes += work.on(file, buffer);
      } catch (IOException e) {
        throw LarderException.system("use " + file, e);
      }
    }
    return bytes;
  }
}

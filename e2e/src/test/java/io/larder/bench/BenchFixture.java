package io.larder.bench;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.DelayProxy;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.stream.IntStream;

/**
 * A volume with the benchmark's data, a copy of that data on the local disk, and methods to mount
 * the volume with either product.
 */
final class BenchFixture {
  static final int STREAM_BYTES = 1 << 30;
  static final int SMALL_FILES = 10_000;
  static final int SMALL_BYTES = 110 << 10;
  static final Duration REDIS_LATENCY = Duration.ofMillis(1);
  static final Duration STORE_LATENCY = Duration.ofMillis(20);
  static final List<String> TRAINING = List.of("--read-only", "--profile=training");
  static final List<String> JUICEFS_TUNED =
      List.of(
          "--read-only",
          "--readdir-cache",
          "--buffer-size=1024",
          "--attr-cache=3600",
          "--entry-cache=3600",
          "--dir-entry-cache=3600",
          "--negative-entry-cache=3600",
          "--open-cache=3600",
          "--open-cache-limit=0");

  final TestVolume volume = TestVolume.unformatted().format();
  final Target disk = new Target(Machine.scratch("disk"), null);

  private final Path larderCache = Machine.scratch("cache");
  private final Path juicefsCache = Machine.scratch("cache");
  private final Set<String> written = new HashSet<>();

  /**
   * Writes the data set {@code stream} or {@code small} with JuiceFS, unless it has been written
   * already.
   */
  void ensureWritten(String data) {
    if (written.add(data)) {
      System.err.println("writing the data with JuiceFS");
      try (Mount writer = volume.juiceFsWriter()) {
        List.of(disk.root(), writer.root()).forEach(root -> fill(root, data));
      }
    }
  }

  private static void fill(Path root, String data) {
    if (data.equals("stream")) {
      for (int offset = 0; offset < STREAM_BYTES; offset += 64 << 20) {
        DataSet.writeAt(root.resolve(data), offset, SeededBytes.bytes(offset, 64 << 20));
      }
    } else {
      Command.of("mkdir", root.resolve(data)).output();
      List<Path> files = smallFiles(root);
      Larder.inParallel(
          IntStream.range(0, 16).boxed().toList(),
          thread -> {
            for (int file = thread; file < SMALL_FILES; file += 16) {
              DataSet.writeAt(files.get(file), 0, SeededBytes.bytes(file, SMALL_BYTES));
            }
            return thread;
          });
    }
  }

  /** Returns the small files, sorted by name. */
  static List<Path> smallFiles(Path root) {
    return IntStream.range(0, SMALL_FILES)
        .mapToObj(number -> root.resolve("small/%05d.jpg".formatted(number)))
        .toList();
  }

  static List<Path> shuffled(List<Path> files) {
    var order = new ArrayList<>(files);
    Collections.shuffle(order);
    return order;
  }

  /**
   * Mounts the volume with Larder. {@code at} is {@link #volume}, or the same volume with a proxy's
   * URL.
   */
  Target larder(TestVolume at, Object... flags) {
    return new Target(Larder.mount(at, "--cache-dir", larderCache, "--backup-meta=0", flags));
  }

  Target juicefs(TestVolume at, Object... flags) {
    return new Target(
        at.mountJuiceFs(
            "--cache-dir", juicefsCache, "--free-space-ratio=0.001", "--backup-meta=0", flags));
  }

  DelayProxy delayedStore() {
    return new DelayProxy(volume.s3().urlOf(volume.bucket()), STORE_LATENCY);
  }
}

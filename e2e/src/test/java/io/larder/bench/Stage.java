package io.larder.bench;

import io.larder.e2e.DataSet;
import io.larder.e2e.Larder;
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

/** One volume with the benchmark's data, the same on the local disk, and the ways to mount it. */
final class Stage {
  static final int STREAM_BYTES = 1 << 30;
  static final int SMALL_FILES = 10_000;
  static final int SMALL_BYTES = 110 << 10;
  static final Duration FAR_REDIS = Duration.ofMillis(1);
  static final Duration FAR_STORE = Duration.ofMillis(20);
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
  final Contender disk = new Contender(Machine.scratch("disk"), null);

  private final Path larderCache = Machine.scratch("cache");
  private final Path juicefsCache = Machine.scratch("cache");
  private final Set<String> written = new HashSet<>();

  /** Has JuiceFS write {@code stream} or {@code small}, unless it has. */
  void need(String data) {
    if (written.add(data)) {
      System.err.println("writing the data with JuiceFS");
      try (Mount writer = volume.writer()) {
        List.of(disk.root(), writer.root()).forEach(root -> fill(root, data));
      }
    }
  }

  private static void fill(Path root, String data) {
    if (data.equals("stream")) {
      for (int offset = 0; offset < STREAM_BYTES; offset += 64 << 20) {
        DataSet.put(root.resolve(data), offset, SeededBytes.bytes(offset, 64 << 20));
      }
    } else {
      Command.of("mkdir", root.resolve(data)).output();
      List<Path> files = smallFiles(root);
      Larder.atOnce(
          IntStream.range(0, 16).boxed().toList(),
          thread -> {
            for (int file = thread; file < SMALL_FILES; file += 16) {
              DataSet.put(files.get(file), 0, SeededBytes.bytes(file, SMALL_BYTES));
            }
            return thread;
          });
    }
  }

  /** In the order of their names. */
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

  /** {@code at} is this volume, perhaps through a proxy. */
  Contender larder(TestVolume at, Object... flags) {
    return new Contender(Larder.mount(at, "--cache-dir", larderCache, "--backup-meta=0", flags));
  }

  Contender juicefs(TestVolume at, Object... flags) {
    return new Contender(
        at.mountJuiceFs(
            "--cache-dir", juicefsCache, "--free-space-ratio=0.001", "--backup-meta=0", flags));
  }

  DelayProxy farStore() {
    return new DelayProxy(volume.s3().urlOf(volume.bucket()), FAR_STORE);
  }
}

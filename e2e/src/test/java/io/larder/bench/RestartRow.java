package io.larder.bench;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.function.IntFunction;
import java.util.function.Supplier;

/**
 * The benchmark's row for the time from starting a mount on a large cache to its first cache hit.
 */
final class RestartRow {
  private static final int FILES = 500_000;
  private static final byte[] CONTENT = SeededBytes.bytes(1, 110 << 10);

  private final TestVolume volume = TestVolume.unformatted().format();
  private final Path larderCache = Machine.scratch("cache");
  private final Path juicefsCache = Machine.scratch("cache");

  /** Puts one real block in both caches, among many empty files that are named like blocks. */
  private RestartRow() {
    try (Mount writer = volume.juiceFsWriter()) {
      DataSet.writeAt(writer.resolve("file"), 0, CONTENT);
    }
    try (Mount larder = larder();
        Mount juicefs = juicefs()) {
      Larder.command("warmup", larder.root()).output();
      TestVolume.juicefs("warmup", juicefs.root()).output();
    }
    var random = new Random(1);
    fill(
        larderCache,
        _ -> {
          String name = "%016x%016x".formatted(random.nextLong(), random.nextLong());
          return "raw/" + name.substring(0, 2) + "/" + name;
        });
    fill(
        juicefsCache,
        number -> "raw/chunks/1/%d/%d_0_1".formatted(1000 + number / 1000, 1_000_000 + number));
  }

  private static void fill(Path cache, IntFunction<String> names) {
    Path root = cache.toFile().listFiles()[0].toPath();
    try {
      for (int number = 0; number < FILES; number++) {
        Path file = root.resolve(names.apply(number));
        if (!Files.isDirectory(file.getParent())) {
          Files.createDirectories(file.getParent());
        }
        Files.createFile(file);
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  static void measure(Results results) {
    var restart = new RestartRow();
    results.add(
        "First hit after a start on 500,000 cached files",
        "ms",
        Spread.<Supplier<Mount>>interleaved(
            1,
            3,
            List.of(restart::larder, restart::juicefs),
            starter -> List.of(restart.millisToFirstHit(starter))),
        0);
  }

  private Mount larder() {
    return Larder.mount(volume, "--cache-dir", larderCache);
  }

  private Mount juicefs() {
    return volume.mountJuiceFs(
        "--cache-dir", juicefsCache, "--free-space-ratio=0.001", "--backup-meta=0");
  }

  private double millisToFirstHit(Supplier<Mount> starter) {
    long served = volume.bytesServed();
    long start = System.nanoTime();
    try (Mount mount = starter.get()) {
      byte[] read = Files.readAllBytes(mount.resolve("file"));
      double millis = (System.nanoTime() - start) / 1e6;
      // A mount checks the bucket when it starts, which downloads fewer bytes than the file has.
      if (!Arrays.equals(read, CONTENT) || volume.bytesServed() - served >= CONTENT.length) {
        throw new IllegalStateException("the first read was no hit");
      }
      return millis;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}

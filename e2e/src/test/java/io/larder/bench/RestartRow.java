package io.larder.bench;

import io.larder.bench.Comparison.Figures;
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
import java.util.EnumMap;
import java.util.HexFormat;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Random;
import java.util.stream.IntStream;

/**
 * The benchmark's row for the time from starting a mount on a large cache to its first cache hit.
 */
final class RestartRow {
  private static final byte[] CONTENT = SeededBytes.bytes(1, Data.SMALL_BYTES);

  private final BenchFixture fixture;
  private final int files;
  private final TestVolume volume = TestVolume.unformatted().format();
  private final Map<Product, Path> caches = new EnumMap<>(Product.class);
  private long servedBeforeStart;

  /** Puts one real block in each cache, among many empty files that are named like blocks. */
  private RestartRow(BenchFixture fixture) {
    this.fixture = fixture;
    files = fixture.plan.scaled(500_000);
    try (Mount writer = volume.juiceFsWriter()) {
      DataSet.writeAt(writer.resolve("file"), 0, CONTENT);
    }
    for (Product product : fixture.plan.mounts()) {
      caches.put(product, Machine.scratch("cache"));
      try (Target target = mount(product)) {
        target.warmup(target.root());
        BenchFixture.awaitCacheWrites(target);
      }
    }
    Larder.inParallel(fixture.plan.mounts(), this::fill);
  }

  private Path fill(Product product) {
    Path root = caches.get(product).toFile().listFiles()[0].toPath();
    var random = new Random(1);
    // In the order of their names, the files fill one directory after the other, which is faster.
    List<String> names =
        IntStream.range(0, files)
            .mapToObj(number -> blockName(product, number, random))
            .sorted()
            .toList();
    try {
      Path directory = root;
      for (String name : names) {
        Path file = root.resolve(name);
        if (!file.getParent().equals(directory)) {
          directory = Files.createDirectories(file.getParent());
        }
        Files.createFile(file);
      }
      return root;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private static String blockName(Product product, int number, Random random) {
    if (product == Product.JUICEFS) {
      return "raw/chunks/1/" + (1000 + number / 1000) + "/" + (1_000_000 + number) + "_0_1";
    }
    String name =
        HexFormat.of().toHexDigits(random.nextLong())
            + HexFormat.of().toHexDigits(random.nextLong());
    return "raw/" + name.substring(0, 2) + "/" + name;
  }

  static void measure(BenchFixture fixture, Results results) {
    var restart = new RestartRow(fixture);
    Figures figures =
        new Comparison(
                fixture.plan,
                fixture.plan.mounts(),
                restart::mount,
                target -> List.of(restart.millisToFirstHit(target)))
            .beforeEachRun(_ -> restart.servedBeforeStart = restart.volume.bytesServed())
            .inNewMounts();
    results.add(
        String.format(Locale.ROOT, "First hit after a start on %,d cached files", restart.files),
        "ms",
        figures,
        0);
  }

  private Target mount(Product product) {
    return fixture.mount(product, volume, caches.get(product));
  }

  private double millisToFirstHit(Target target) {
    try {
      byte[] read = Files.readAllBytes(target.root().resolve("file"));
      double millis = 1000 * target.secondsSinceStart();
      // A mount checks the bucket when it starts, which downloads fewer bytes than the file has.
      LoadRun.require(
          Arrays.equals(read, CONTENT) && volume.bytesServed() - servedBeforeStart < CONTENT.length,
          "the first read was no hit");
      return millis;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}

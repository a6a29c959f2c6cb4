package io.larder.bench;

import io.larder.bench.Comparison.Figures;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import java.nio.file.Path;
import java.util.List;
import java.util.Locale;

/**
 * The benchmark's row for cloning a tree. Larder's side is the call that the CSI controller makes
 * for a snapshot, in a new JVM whose start is not counted. JuiceFS's is {@code juicefs clone
 * --preserve} in a mount.
 */
final class CloneRow {
  private static final int FILES_PER_DIRECTORY = 100;

  private final TestVolume volume = TestVolume.unformatted().format("--trash-days=0");
  private final int files;

  private CloneRow(int directories) {
    this.files = directories * FILES_PER_DIRECTORY;
    try (Mount writer = volume.juiceFsWriter()) {
      writer.run(
          "mkdir -p source/1; for i in $(seq %d); do echo $i >source/1/$i; done"
              .formatted(FILES_PER_DIRECTORY));
      for (int i = 2; i <= directories; i++) {
        cloneWithJuiceFs(writer.resolve("source/1"), writer.resolve("source/" + i));
      }
    }
  }

  static void measure(BenchFixture fixture, Results results) {
    var row = new CloneRow(fixture.plan.scaled(400));
    Figures figures =
        new Comparison(
                fixture.plan,
                fixture.plan.mounts(),
                product -> fixture.mountWithEmptyCache(product, row.volume),
                row::cloneOnce)
            .inNewMounts();
    results.add(String.format(Locale.ROOT, "Clone of %,d files", row.files), "files/s", figures, 0);
    results.add("Redis's CPU time for each of those files", "µs", figures, 1);
  }

  private List<Double> cloneOnce(Target target) {
    long keys = keys();
    String name = "%08x".formatted(keys);
    Path root = target.root();
    double redisSeconds = redisSeconds();
    double seconds =
        target.product() == Product.LARDER
            ? takeSnapshot(name)
            : LoadRun.secondsOf(() -> cloneWithJuiceFs(root.resolve("source"), root.resolve(name)));
    double redisMicros = 1e6 * (redisSeconds() - redisSeconds) / files;
    LoadRun.require(keys() > keys + 2L * files, "the clone lacks inodes or chunks");
    return List.of(files / seconds, redisMicros);
  }

  private static void cloneWithJuiceFs(Path source, Path copy) {
    TestVolume.juicefs("clone", "--preserve", source, copy).output();
  }

  private double takeSnapshot(String name) {
    return Double.parseDouble(
        Command.of(
                Path.of(System.getProperty("java.home"), "bin/java"),
                "--enable-native-access=ALL-UNNAMED",
                "--class-path=" + Machine.ROOT.resolve("dist/lib/larder-mount-pod.jar"),
                Machine.ROOT.resolve("e2e/src/test/resources/TakeSnapshot.java"),
                volume.metaUrl(),
                "/source",
                name)
            .output());
  }

  private long keys() {
    return Long.parseLong(RedisServer.call(volume.metaUrl(), "DBSIZE"));
  }

  private double redisSeconds() {
    return RedisServer.call(volume.metaUrl(), "INFO", "cpu")
        .lines()
        .filter(line -> line.matches("used_cpu_(sys|user):.*"))
        .mapToDouble(line -> Double.parseDouble(line.substring(line.indexOf(':') + 1)))
        .sum();
  }
}

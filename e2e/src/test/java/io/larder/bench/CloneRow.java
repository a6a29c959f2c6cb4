package io.larder.bench;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.claim.ClaimDirectories;
import io.larder.backend.volume.claim.CopySource;
import io.larder.backend.volume.claim.Snapshots;
import io.larder.base.Hashing;
import io.larder.base.concurrent.Environment;
import io.larder.bench.Comparison.Figures;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import io.larder.vfs.PathWalk;
import java.nio.file.Path;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.OptionalLong;

/**
 * The benchmark's row for cloning a tree. Larder's side is the call that the CSI controller makes
 * for a snapshot, in this process. JuiceFS's is {@code juicefs clone --preserve} in a mount.
 */
final class CloneRow {
  private static final int FILES_PER_DIRECTORY = 100;

  private final TestVolume stored;
  private final Volume volume;
  private final long source;
  private final int files;

  private CloneRow(TestVolume stored, Volume volume, int directories) {
    this.stored = stored;
    this.volume = volume;
    this.files = directories * FILES_PER_DIRECTORY;
    try (Mount writer = stored.juiceFsWriter()) {
      writer.run(
          "mkdir -p source/1; for i in $(seq %d); do echo $i >source/1/$i; done"
              .formatted(FILES_PER_DIRECTORY));
    }
    this.source = PathWalk.directory(volume.metadataReader(), "source");
    var first = OptionalLong.of(PathWalk.directory(volume.metadataReader(), "source/1"));
    var claims = new ClaimDirectories(Environment.SYSTEM, volume);
    for (int i = 2; i <= directories; i++) {
      claims.create(List.of("source", "" + i), "d" + i, 0, first);
    }
  }

  static void measure(BenchFixture fixture, Results results) {
    TestVolume stored = TestVolume.unformatted().format("--trash-days=0");
    Access access = Access.of(Map.of("metaurl", stored.metaUrl()), false);
    try (Volume volume = Volume.open(Environment.SYSTEM, access, Options.NONE)) {
      var row = new CloneRow(stored, volume, fixture.plan.scaled(400));
      Figures figures =
          new Comparison(
                  fixture.plan,
                  fixture.plan.mounts(),
                  product -> fixture.mountWithEmptyCache(product, stored),
                  row::cloneOnce)
              .inNewMounts();
      results.add(
          String.format(Locale.ROOT, "Clone of %,d files", row.files), "files/s", figures, 0);
      results.add("Redis's CPU time for each of those files", "µs", figures, 1);
    }
  }

  private List<Double> cloneOnce(Target target) {
    String name = Hashing.randomHex(4);
    long inodes = volume.metadata().totals().inodes();
    double redisSeconds = redisSeconds();
    double seconds =
        LoadRun.secondsOf(
            () -> {
              if (target.product() == Product.LARDER) {
                new Snapshots(Environment.SYSTEM, volume)
                    .create(name, CopySource.of(source), "source", "/source");
              } else {
                Path root = target.root();
                TestVolume.juicefs(
                        "clone", "--preserve", root.resolve("source"), root.resolve(name))
                    .output();
              }
            });
    double redisMicros = 1e6 * (redisSeconds() - redisSeconds) / files;
    LoadRun.require(volume.metadata().totals().inodes() > inodes + files, "the clone lacks files");
    return List.of(files / seconds, redisMicros);
  }

  private double redisSeconds() {
    return RedisServer.call(stored.metaUrl(), "INFO", "cpu")
        .lines()
        .filter(line -> line.matches("used_cpu_(sys|user):.*"))
        .mapToDouble(line -> Double.parseDouble(line.substring(line.indexOf(':') + 1)))
        .sum();
  }
}

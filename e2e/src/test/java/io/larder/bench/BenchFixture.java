package io.larder.bench;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.DelayProxy;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.TestVolume;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.EnumSet;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Supplier;

/**
 * A volume with the benchmark's data, a copy of that data on the local disk, warm caches of it, and
 * methods to mount the volume with either product. Data and caches are made when a row first needs
 * them, and later rows share them.
 */
final class BenchFixture {
  static final Duration REDIS_LATENCY = Duration.ofMillis(1);
  static final Duration STORE_LATENCY = Duration.ofMillis(20);

  /** The options of a row's mounts. */
  record Flags(List<String> larder, List<String> juicefs) {
    static final Flags DEFAULT = new Flags(List.of(), List.of());
    static final Flags READ_ONLY = new Flags(List.of("--read-only"), List.of("--read-only"));
    static final Flags TUNED =
        new Flags(
            List.of("--read-only", "--profile=training"),
            List.of(
                "--read-only",
                "--readdir-cache",
                "--buffer-size=1024",
                "--attr-cache=3600",
                "--entry-cache=3600",
                "--dir-entry-cache=3600",
                "--negative-entry-cache=3600",
                "--open-cache=3600",
                "--open-cache-limit=0"));

    List<String> of(Product product) {
      return product == Product.LARDER ? larder : juicefs;
    }
  }

  private record CacheKey(Product product, Data data, boolean isResident) {}

  final Plan plan;
  final TestVolume volume = TestVolume.unformatted().format();
  final Path disk = Machine.scratch("disk");

  private final Set<Data> written = EnumSet.noneOf(Data.class);
  private final Map<CacheKey, Path> warmCaches = new HashMap<>();

  BenchFixture(Plan plan) {
    this.plan = plan;
  }

  /** Writes the data set with JuiceFS and to the local disk, unless it has been written already. */
  void ensureWritten(Data data) {
    if (written.add(data)) {
      System.err.println(" writing the data with JuiceFS");
      try (Mount writer = volume.juiceFsWriter()) {
        data.write(plan, writer.root());
      }
      if (!plan.isLarderOnly()) {
        data.write(plan, disk);
      }
    }
  }

  /**
   * Returns a directory that holds this data set and no other: the product's warm cache, or the
   * local disk's copy.
   *
   * @param isResident whether Larder caches large files whole, which it does on a read-only mount
   */
  Path warmCache(Product product, Data data, boolean isResident) {
    ensureWritten(data);
    if (product == Product.DISK) {
      return data.directory(disk);
    }
    return warmCaches.computeIfAbsent(
        new CacheKey(product, data, isResident && product == Product.LARDER),
        key -> {
          Path cache = Machine.scratch("cache");
          Flags flags = key.isResident() ? Flags.READ_ONLY : Flags.DEFAULT;
          try (Target target = mount(product, volume, cache, flags.of(product))) {
            target.warmup(data.directory(target.root()));
            awaitCacheWrites(target);
          }
          return cache;
        });
  }

  /** Waits for the blocks that a mount writes to its cache in the background. */
  static void awaitCacheWrites(Target target) {
    if (target.mount() != null) {
      LockSupport.parkNanos(Duration.ofMillis(500).toNanos());
    }
  }

  /** Returns the data set's files in the target, sorted by name. */
  List<Path> files(Data data, Target target) {
    return data.files(plan, target.root());
  }

  static List<Path> shuffled(List<Path> files) {
    var order = new ArrayList<>(files);
    Collections.shuffle(order);
    return order;
  }

  /**
   * Mounts a volume with the product, or returns the local disk.
   *
   * @param at {@link #volume}, the same volume with a proxy's URL, or another volume
   */
  Target mount(Product product, TestVolume at, Path cache, Object... flags) {
    List<String> common = List.of("--cache-dir=" + cache, "--backup-meta=0");
    return switch (product) {
      case LARDER -> Target.start(product, () -> Larder.mount(at, common, flags));
      case JUICEFS ->
          Target.start(product, () -> at.mountJuiceFs(common, "--free-space-ratio=0.001", flags));
      case DISK -> Target.disk(disk);
    };
  }

  /** Mounts a volume with a new cache directory, which is deleted when the mount ends. */
  Target mountWithEmptyCache(Product product, TestVolume at, Object... flags) {
    Path cache = Machine.scratch("cache");
    return mount(product, at, cache, flags).atClose(() -> Command.of("rm", "-rf", cache).output());
  }

  DelayProxy delayedStore() {
    return new DelayProxy(volume.s3().urlOf(volume.bucket()), STORE_LATENCY);
  }

  DelayProxy delayedRedis() {
    return new DelayProxy(volume.metaUrl(), REDIS_LATENCY);
  }

  /** Runs the load. Throws if S3 served as much as one small file meanwhile. */
  LoadRun runWithoutStore(Supplier<LoadRun> run) {
    long before = volume.bytesServed();
    LoadRun load = run.get();
    // A mount that has just started may still be checking the bucket, which takes a few bytes.
    LoadRun.require(
        volume.bytesServed() - before < Data.SMALL_BYTES,
        "S3 was read, so the data was not all cached");
    return load;
  }
}

package io.larder.bench;

import io.larder.bench.BenchFixture.Flags;
import io.larder.bench.Comparison.Figures;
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
import java.util.List;
import java.util.function.Function;
import java.util.function.LongSupplier;
import java.util.stream.Stream;

/**
 * The benchmark's rows for a sealed data set. Larder mounts an image of the small files, and
 * JuiceFS, tuned, reads the files themselves.
 */
record SealedRows(BenchFixture fixture) {
  private static final String IMAGE = "/small-v1";
  private static final List<String> OWN_READER = List.of("-o", "kernel-mount=false");

  /** JuiceFS would need a minute for a cold epoch, and is as fast at its start as at its end. */
  private static final int COLD_SECONDS = 10;

  /** Mounts an image where the directory of the small files would be in a mount of the volume. */
  private Target mountImage(String image, TestVolume at, Path cache, Object... flags) {
    Path root = Machine.scratch("sealed");
    return Target.start(
        Product.LARDER,
        root,
        () ->
            Larder.mountAt(
                Data.SMALL.directory(root),
                at,
                "--sealed=" + image,
                "--cache-dir=" + cache,
                flags));
  }

  private Target mount(
      Product product, TestVolume at, Path cache, List<String> larderFlags, Object... flags) {
    return product == Product.LARDER
        ? mountImage(IMAGE, at, cache, larderFlags, flags)
        : fixture.mount(product, at, cache, Flags.TUNED.of(product), flags);
  }

  private Target mountWithEmptyCache(Product product, TestVolume at, Object... flags) {
    Path cache = Machine.scratch("cache");
    return mount(product, at, cache, List.of(), flags)
        .atClose(() -> Command.of("rm", "-rf", cache).output());
  }

  private void ensureSealed() {
    fixture.ensureWritten(Data.SMALL);
    if (!Larder.command("image", "list", fixture.volume.metaUrl()).output().contains(IMAGE + " ")) {
      Larder.command("seal", fixture.volume.metaUrl(), Data.SMALL.directory(Path.of("/")), IMAGE)
          .output();
    }
  }

  private Path cacheWithImage() {
    Path cache = Machine.scratch("cache");
    try (Target target = mountImage(IMAGE, fixture.volume, cache)) {
      target.warmup(target.mount().root());
    }
    return cache;
  }

  private LoadRun epoch(Target target, Object... seconds) {
    return LoadRun.on(
        "files",
        SmallFileRows.READERS,
        BenchFixture.shuffled(fixture.files(Data.SMALL, target)),
        seconds);
  }

  private long allBytes() {
    return (long) Data.SMALL.files(fixture.plan, fixture.disk).size() * Data.SMALL_BYTES;
  }

  /** The requests include those of mounting. */
  void cold(Results results) {
    ensureSealed();
    try (DelayProxy store = fixture.delayedStore();
        DelayProxy redis = new DelayProxy(fixture.volume.metaUrl(), Duration.ZERO)) {
      long[] before = new long[2];
      Figures figures =
          new Comparison(
                  fixture.plan,
                  fixture.plan.mounts(),
                  product -> {
                    before[0] = store.roundTrips();
                    before[1] = redis.roundTrips();
                    return mountWithEmptyCache(
                        product, fixture.volume.withMetaUrl(redis.url()), "--bucket", store.url());
                  },
                  target -> {
                    LoadRun load =
                        target.product() == Product.LARDER
                            ? epoch(target)
                            : epoch(target, COLD_SECONDS);
                    return List.of(
                        load.piecesPerSecond(Data.SMALL_BYTES),
                        (double) (store.roundTrips() - before[0]),
                        (double) (redis.roundTrips() - before[1]));
                  })
              .inNewMounts();
      results.add("Sealed, cold, S3 20 ms away", "files/s", figures, 0);
      results.add("Requests to S3 for that", "GETs", figures.ofLarder(), 1);
      results.add("Requests to Redis for that", "round trips", figures.ofLarder(), 2);
    }
  }

  void cached(Results results, Medium medium, boolean isByKernel) {
    ensureSealed();
    Path own = cacheWithImage();
    Function<Product, Path> cacheOf =
        product -> product == Product.LARDER ? own : fixture.warmCache(product, Data.SMALL, false);
    Figures figures =
        new Comparison(
                fixture.plan,
                fixture.plan.mountsAndDisk(),
                product ->
                    mount(
                        product,
                        fixture.volume,
                        cacheOf.apply(product),
                        isByKernel ? List.of() : OWN_READER),
                target -> {
                  LoadRun first = fixture.runWithoutStore(() -> medium.check(() -> epoch(target)));
                  if (target.product() == Product.LARDER) {
                    String type =
                        Command.of(
                                "findmnt", "--noheadings", "--output=FSTYPE", target.mount().root())
                            .output();
                    LoadRun.require(
                        type.equals("erofs") == isByKernel, "the image is mounted as " + type);
                  }
                  return Stream.concat(
                          Stream.of(first),
                          Stream.generate(() -> epoch(target))
                              .limit(medium == Medium.MEMORY ? 2 : 0))
                      .map(load -> load.piecesPerSecond(Data.SMALL_BYTES))
                      .toList();
                })
            .beforeEachRun(product -> medium.place(cacheOf.apply(product)))
            .inNewMounts();
    Command.of("rm", "-rf", own).output();
    String title =
        "Sealed and cached, " + (isByKernel ? "mounted by the kernel" : "read by Larder");
    results.add(medium.title(title), "files/s", figures, 0);
    if (medium == Medium.MEMORY) {
      results.add("Its second epoch", "files/s", figures, 1);
      results.add("Its third epoch", "files/s", figures, 2);
    }
  }

  /** Measures the third epoch. The mount's pages are dropped before each. */
  void halfCached(Results results) {
    ensureSealed();
    Figures figures;
    try (Target target =
        mountWithEmptyCache(
            Product.LARDER, fixture.volume, "--cache-size=" + allBytes() / 2 + "B")) {
      long missed = 0;
      long downloaded = 0;
      for (int number = 0; number < 3; number++) {
        missed = -target.mount().metric("larder_cache_miss_bytes_total");
        downloaded = -fixture.volume.bytesServed();
        target.runThroughServer(() -> epoch(target));
        missed += target.mount().metric("larder_cache_miss_bytes_total");
        downloaded += fixture.volume.bytesServed();
        target.dropPages(fixture.files(Data.SMALL, target));
      }
      figures =
          Figures.ofOneRun(
              List.of(
                  100 - 100.0 * (double) missed / (double) allBytes(),
                  (double) downloaded / (double) missed));
    }
    results.add("Sealed, with a cache of half the data", "% hits", figures, 0);
    results.add("Downloads for that", "times the missed bytes", figures, 1);
  }

  /** The new version is a copy of the directory, in which every hundredth file is replaced. */
  void version(Results results) {
    ensureSealed();
    try (Mount writer = fixture.volume.juiceFsWriter()) {
      Path next = writer.resolve("next");
      TestVolume.juicefs("clone", "--preserve", Data.SMALL.directory(writer.root()), next).output();
      List<Path> files = Data.SMALL.files(fixture.plan, writer.root());
      for (int number = 50; number < files.size(); number += 100) {
        DataSet.writeAt(
            next.resolve(files.get(number).getFileName()),
            0,
            SeededBytes.bytes(-number, Data.SMALL_BYTES + number % 7000));
      }
    }
    LongSupplier stored =
        () -> fixture.volume.s3().bytesUnder(fixture.volume.bucket(), TestVolume.NAME + "/chunks/");
    long storedBefore = stored.getAsLong();
    Larder.command("seal", "--base=" + IMAGE, fixture.volume.metaUrl(), "/next", "/small-v2")
        .output();
    double uploaded = (double) (stored.getAsLong() - storedBefore);

    Path cache = cacheWithImage();
    long servedBefore = fixture.volume.bytesServed();
    try (Target target = mountImage("/small-v2", fixture.volume, cache)) {
      epoch(target);
      target.warmup(target.mount().root());
    }
    double downloaded = (double) (fixture.volume.bytesServed() - servedBefore);
    Command.of("rm", "-rf", cache).output();
    Figures figures =
        Figures.ofOneRun(
            List.of(100 * uploaded / (double) allBytes(), 100 * downloaded / (double) allBytes()));
    results.add("A sealed version with 1% of the files changed", "% uploaded", figures, 0);
    results.add("That version, where its base is cached", "% downloaded", figures, 1);
  }
}

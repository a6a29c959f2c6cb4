package io.larder.bench;

import static io.larder.bench.LoadRun.require;

import io.larder.e2e.support.DataSet;
import io.larder.testkit.Command;
import io.larder.testkit.Descriptor;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.S3Server;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestBucket;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Random;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.IntFunction;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/**
 * Compares Larder with rclone and s3fs on one existing bucket. docs/benchmarks.md describes the
 * method.
 */
public final class Buckets {
  private static final List<String> PARTS = List.of("streams", "speed", "memory");
  private static final String HEADER =
      "%n| Work | Larder | rclone | s3fs | Ratios |%n|---|---|---|---|---|%n";
  private static final int ROUNDS = 5;
  private static final int WARMUP_ROUNDS = 2;
  private static final int SMALL_FILES = 4000;
  private static final int SMALL_BYTES = 110 << 10;
  private static final int READERS = 4;
  private static final int LISTED_KEYS = 3000;
  private static final int MANY_KEYS = 200_000;
  private static final int SAMPLED_KEYS = 2000;
  private static final int LIMIT_MIB = 512;

  /**
   * Measures one run on one mount. Rounds are numbered from 0, and the warm-up rounds come first.
   */
  private interface Work {
    double rate(Mount mount, int round);
  }

  private final TestBucket bucket = TestBucket.on(TestBucket.Server.SEAWEEDFS);
  private final BucketMounts products = new BucketMounts(bucket);

  private Buckets() {}

  public static void main(String[] arguments) {
    List<String> parts = arguments.length == 0 ? PARTS : List.of(arguments);
    if (!PARTS.containsAll(parts)) {
      System.err.println("the parts are: " + String.join(" ", PARTS));
      System.exit(2);
    }
    for (String part : parts) {
      switch (part) {
        case "streams" -> new Buckets().streams();
        case "speed" -> new Buckets().speed();
        default -> new Buckets().memory();
      }
    }
    System.exit(0);
  }

  private void streams() {
    System.err.println("uploading the streams");
    var streams = new BucketStreams(bucket, WARMUP_ROUNDS + ROUNDS);
    System.out.printf(HEADER);
    try (Mount larder = products.larder();
        Mount rclone = products.rclone();
        Mount s3fs = products.s3fs("ro")) {
      compare("Cold stream, MB/s", List.of(larder, rclone, s3fs), streams::read);
    }
    try (Mount larder = products.larder("--writable");
        Mount cached = products.rcloneWith("--vfs-cache-mode=full", "--vfs-write-back=0");
        Mount uncached = products.rcloneWith("--vfs-cache-mode=off");
        Mount s3fs = products.s3fs("rw")) {
      String name = "Written stream, MB/s";
      List<Spread> rates =
          measure(
              name, List.of(larder, cached, uncached, s3fs), (mount, _) -> streams.write(mount));
      boolean isCacheFaster = rates.get(1).median() > rates.get(2).median();
      System.err.println("rclone with its cache: " + rates.get(1) + "; without: " + rates.get(2));
      print(name, List.of(rates.get(0), rates.get(isCacheFaster ? 1 : 2), rates.get(3)));
    }
  }

  private void speed() {
    System.err.println("uploading the data");
    for (int round = 0; round < WARMUP_ROUNDS + ROUNDS; round++) {
      bucket.putAll("listed-" + round + "/file-[1-" + LISTED_KEYS + "]", "x");
    }
    Path small = Machine.scratch("data");
    IntStream.range(0, SMALL_FILES)
        .forEach(i -> DataSet.writeAt(small.resolve("" + i), 0, SeededBytes.bytes(i, SMALL_BYTES)));
    bucket
        .rclone("move", "--no-check-dest", "--transfers=8", small, bucket.remote("small"))
        .output();

    try (Mount larder = products.larder();
        Mount rclone = products.rclone();
        Mount s3fs = products.s3fs("ro")) {
      List<Mount> mounts = List.of(larder, rclone, s3fs);
      System.out.printf(HEADER);
      compare("Cached epoch, files/s", mounts, this::epoch);
      compare("First `ls -l`, entries/s", mounts, Buckets::listing);
      compare("`ls -l` again, entries/s", mounts, Buckets::listing);
    }
  }

  private static void compare(String name, List<Mount> mounts, Work work) {
    print(name, measure(name, mounts, work));
  }

  private static List<Spread> measure(String name, List<Mount> mounts, Work work) {
    System.err.println("measuring: " + name);
    var runs = new AtomicInteger();
    return Spread.interleaved(
            WARMUP_ROUNDS,
            ROUNDS,
            mounts,
            mount -> List.of(work.rate(mount, runs.getAndIncrement() / mounts.size())))
        .stream()
        .map(List::getFirst)
        .toList();
  }

  private static void print(String name, List<Spread> rates) {
    System.out.printf(
        "| %s | %s | %.2f and %.2f |%n",
        name,
        rates.stream().map(Spread::toString).collect(Collectors.joining(" | ")),
        rates.get(0).median() / rates.get(1).median(),
        rates.get(0).median() / rates.get(2).median());
  }

  private static double perSecond(double units, Runnable work) {
    return units / LoadRun.secondsOf(work);
  }

  private long served() {
    return S3Server.shared().bytesServed(bucket.name());
  }

  /**
   * Reads all small files in random order, and returns files per second. The first round fills the
   * caches.
   */
  private double epoch(Mount mount, int round) {
    List<Path> files =
        IntStream.range(0, SMALL_FILES).mapToObj(i -> mount.resolve("small/" + i)).toList();
    if (round > 0) {
      LoadRun.dropPages(files);
    }
    long before = served();
    LoadRun load = LoadRun.on("files", READERS, BenchFixture.shuffled(files));
    require(load.bytes() == (long) SMALL_FILES * SMALL_BYTES, "a file was short");
    double rate = SMALL_FILES / load.seconds();
    require(
        round < WARMUP_ROUNDS || served() == before,
        "S3 was read during an epoch, so it was not all cached");
    return rate;
  }

  private static double listing(Mount mount, int round) {
    return perSecond(LISTED_KEYS, () -> list(mount.resolve("listed-" + round), LISTED_KEYS));
  }

  private static void list(Path directory, int keys) {
    require(
        Command.of("ls", "-l", directory).withTimeout(Duration.ofHours(1)).output().lines().count()
            == keys + 1,
        "a listing lacks keys");
  }

  private void memory() {
    System.err.println("uploading " + MANY_KEYS + " keys");
    bucket.putAll("many/n01440764_[000001-" + MANY_KEYS + "].JPEG", "x");
    System.out.printf(
        "%n| %,d keys in one directory | Larder | rclone | Ratio |%n|---|---|---|---|%n",
        MANY_KEYS);
    try (Mount larder = products.larder("--memory-limit=" + LIMIT_MIB);
        Mount rclone = products.rclone()) {
      List<Double> rates = Stream.of(larder, rclone).map(Buckets::walkMany).toList();
      long ours = (long) new Processes(List.of(larder.daemon())).memoryMib("VmHWM");
      long theirs = (long) new Processes(List.of(rclone.daemon())).memoryMib("VmHWM");
      System.out.printf(
          "| First `ls -l`, entries/s | %,.0f | %,.0f | %.1f |%n",
          rates.get(0), rates.get(1), rates.get(0) / rates.get(1));
      System.out.printf(
          "| Peak memory, MiB | %d | %d | %.1f |%n", ours, theirs, (double) ours / theirs);
      System.out.printf(
          "| Requests for names | %d | | |%n", larder.metric("larder_bucket_name_requests_total"));
      require(
          larder.metric("larder_fuse_takeovers_total") == 0 && ours <= LIMIT_MIB * 0.85,
          "the mount did not stay within its memory budget");
    }
  }

  /**
   * Lists the large directory, and returns entries per second. It also checks that an open file
   * stays readable while a second listing churns the inode table.
   */
  private static double walkMany(Mount mount) {
    Path many = mount.resolve("many");
    double rate = perSecond(MANY_KEYS, () -> list(many, MANY_KEYS));
    IntFunction<Path> file = number -> many.resolve("n01440764_%06d.JPEG".formatted(number));
    try (Descriptor held = Descriptor.open(file.apply(1), Descriptor.READ)) {
      list(many, MANY_KEYS);
      require(
          LoadRun.on(
                      "files",
                      1,
                      new Random(1).ints(SAMPLED_KEYS, 1, MANY_KEYS + 1).mapToObj(file).toList())
                  .bytes()
              == SAMPLED_KEYS,
          "a file has the wrong length");
      require(held.read(0, 2).length == 1, "the open file has the wrong length");
    }
    return rate;
  }
}

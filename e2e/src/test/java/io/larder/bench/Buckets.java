package io.larder.bench;

import static io.larder.bench.LoadRun.require;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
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
import java.util.concurrent.locks.LockSupport;
import java.util.function.IntFunction;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/**
 * Compares Larder with rclone and s3fs on one existing bucket. docs/benchmarks.md describes the
 * method.
 */
public final class Buckets {
  private static final int ROUNDS = 5;
  private static final int WARMUP_ROUNDS = 2;
  private static final int STREAM_BYTES = 256 << 20;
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

  private Buckets() {}

  public static void main(String[] arguments) {
    List<String> parts = arguments.length == 0 ? List.of("speed", "memory") : List.of(arguments);
    if (!List.of("speed", "memory").containsAll(parts)) {
      System.err.println("the parts are: speed memory");
      System.exit(2);
    }
    parts.forEach(
        part -> {
          if (part.equals("speed")) {
            new Buckets().speed();
          } else {
            new Buckets().memory();
          }
        });
    System.exit(0);
  }

  private Mount larder(Object... flags) {
    return Larder.mount(bucket, "", "--list-cache=1h", flags);
  }

  /**
   * Mounts the bucket with rclone. Without {@code --use-server-modtime}, rclone would send a
   * request for each object that it lists.
   */
  private Mount rclone() {
    Path root = Machine.scratch("rclone");
    return startMount(
        root,
        bucket.rclone(
            "mount",
            "--read-only",
            "--vfs-cache-mode=full",
            "--dir-cache-time=1h",
            "--use-server-modtime",
            "--cache-dir",
            Machine.scratch("cache"),
            bucket.remote(""),
            root));
  }

  private Mount s3fs() {
    Path root = Machine.scratch("s3fs");
    return startMount(
        root,
        Command.of(
                "s3fs",
                bucket.name(),
                root,
                "-f",
                "-o",
                "ro,use_path_request_style,stat_cache_expire=3600,url="
                    + bucket.endpoint()
                    + ",use_cache="
                    + Machine.scratch("cache"))
            .withEnv("no_proxy", "*")
            .withEnv("AWSACCESSKEYID", S3Server.ACCESS_KEY)
            .withEnv("AWSSECRETACCESSKEY", S3Server.SECRET_KEY));
  }

  private static Mount startMount(Path root, Command command) {
    return new Mount(root, command.start().until(() -> Machine.isMountPoint(root)));
  }

  private void speed() {
    System.err.println("uploading the data");
    Path local = Machine.scratch("data");
    DataSet.writeAt(local.resolve("stream"), 0, SeededBytes.bytes(0, STREAM_BYTES));
    for (int round = 0; round < WARMUP_ROUNDS + ROUNDS; round++) {
      bucket.rclone("copyto", local.resolve("stream"), bucket.remote("stream-" + round)).output();
      bucket.putAll("listed-" + round + "/file-[1-" + LISTED_KEYS + "]", "x");
    }
    Path small = Machine.scratch("data");
    IntStream.range(0, SMALL_FILES)
        .forEach(i -> DataSet.writeAt(small.resolve("" + i), 0, SeededBytes.bytes(i, SMALL_BYTES)));
    bucket
        .rclone("move", "--no-check-dest", "--transfers=8", small, bucket.remote("small"))
        .output();

    try (Mount larder = larder();
        Mount rclone = rclone();
        Mount s3fs = s3fs()) {
      List<Mount> mounts = List.of(larder, rclone, s3fs);
      System.out.println("| Work | Larder | rclone | s3fs | Ratios |\n|---|---|---|---|---|");
      compare("Cold stream, MB/s", mounts, this::coldStream);
      compare("Cached epoch, files/s", mounts, this::epoch);
      compare("First `ls -l`, entries/s", mounts, Buckets::listing);
      compare("`ls -l` again, entries/s", mounts, Buckets::listing);
    }
  }

  private static void compare(String name, List<Mount> mounts, Work work) {
    System.err.println("measuring: " + name);
    var runs = new AtomicInteger();
    List<Spread> rates =
        Spread.interleaved(
                WARMUP_ROUNDS,
                ROUNDS,
                mounts,
                mount -> List.of(work.rate(mount, runs.getAndIncrement() / mounts.size())))
            .stream()
            .map(List::getFirst)
            .toList();
    System.out.printf(
        "| %s | %s | %.1f and %.1f |%n",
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

  private double coldStream(Mount mount, int round) {
    long before = served();
    double rate =
        perSecond(
            STREAM_BYTES / 1e6,
            () ->
                Command.of("dd", "if=" + mount.resolve("stream-" + round), "of=/dev/null", "bs=1M")
                    .output());
    // The S3 server counts a request only after the request has ended.
    LockSupport.parkNanos(Duration.ofSeconds(1).toNanos());
    require(
        served() - before >= STREAM_BYTES * 0.99,
        "S3 did not serve the whole stream, so it was not cold");
    return rate;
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
    try (Mount larder = larder("--memory-limit=" + LIMIT_MIB);
        Mount rclone = rclone()) {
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

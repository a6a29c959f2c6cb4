package io.larder.bench;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.GroupFixture;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.Machine;
import io.larder.testkit.RedisServer;
import io.larder.testkit.S3Server;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.concurrent.locks.LockSupport;

/**
 * Compares a warm-up with plain parallel GETs of the same objects, and measures how long it takes
 * to plan a warm-up of a million files.
 */
public final class Warming {
  private static final int RUNS = 5;
  private static final int FILES = 1_000_000;

  private Warming() {}

  public static void main(String[] arguments) throws IOException {
    System.out.println("| Warm-up | Larder | Parallel GETs | Ratio |\n|---|---|---|---|");
    try (var fixture = new GroupFixture(32, 64 << 20)) {
      fetch(fixture);
    }
    plan();
    System.exit(0);
  }

  private static double secondsOf(Command command) {
    return LoadRun.secondsOf(command.withTimeout(Duration.ofMinutes(10))::output);
  }

  /**
   * Compares the download rates. Both sides write to the same disk. The first run only warms up the
   * processes, and is not counted.
   */
  private static void fetch(GroupFixture fixture) throws IOException {
    TestVolume volume = fixture.volume();
    fixture.member("one");
    Path files = Machine.scratch("gets");
    Path list =
        Files.write(
            Machine.scratch("urls").resolve("list"),
            volume.s3().keysUnder(volume.bucket(), TestVolume.NAME + "/chunks/").stream()
                .map(key -> "url = " + volume.s3().urlOf(volume.bucket()) + "/" + key)
                .toList());
    double[] larder = new double[RUNS + 1];
    double[] plain = new double[RUNS + 1];
    double[] idle = new double[RUNS + 1];
    for (int run = 0; run <= RUNS; run++) {
      Command.of("sync").output();
      larder[run] = (double) fixture.bytes() / 1e6 / secondsOf(Larder.warmGroup(volume, "/"));
      idle[run] = secondsOf(Larder.warmGroup(volume, "/"));
      Larder.warmGroup(volume, "--evict", "/").output();
      Command.of("sync").output();
      plain[run] =
          (double) fixture.bytes()
              / 1e6
              / secondsOf(
                  Command.of(
                          "curl",
                          "-fsS",
                          "--noproxy",
                          "*",
                          "--aws-sigv4",
                          "aws:amz:us-east-1:s3",
                          "--user",
                          S3Server.ACCESS_KEY + ":" + S3Server.SECRET_KEY,
                          "--parallel",
                          "--parallel-immediate",
                          "--parallel-max",
                          32,
                          "--remote-name-all",
                          "--config",
                          list)
                      .in(files));
      Command.of("find", files, "-type", "f", "-delete").output();
    }
    System.out.printf(
        "| 2 GiB, MB/s | %.0f | %.0f | %.2f |%n",
        median(larder), median(plain), median(larder) / median(plain));
    System.out.printf("| The same command with nothing to fetch | %.1f s | | |%n", median(idle));
  }

  private static double median(double[] runs) {
    return Arrays.stream(runs).skip(1).sorted().toArray()[RUNS / 2];
  }

  /**
   * Measures the time until the warm-up reports that it has begun to fetch, and its peak memory as
   * the kernel counts it.
   */
  private static void plan() throws IOException {
    try (var redis = new RedisServer()) {
      TestVolume volume = DataSet.flatVolume(redis, FILES, 1000);
      try (Daemon _ = Larder.cacheServer(volume, "--cache-size=100G", "--memory-limit=4G")) {
        long start = System.nanoTime();
        Daemon warmup = Larder.warmGroup(volume, "--progress-id=bench", "/").start();
        while (!RedisServer.call(volume.metaUrl(), "GET", "larder:v1:warmup:bench")
            .contains("WARMING")) {
          warmup.until(() -> warmup.handle().isAlive());
          LockSupport.parkNanos(Duration.ofMillis(200).toNanos());
        }
        double seconds = (double) (System.nanoTime() - start) / 1e9;
        String peak =
            Files.readAllLines(Path.of("/proc/" + warmup.handle().pid() + "/status")).stream()
                .filter(line -> line.startsWith("VmHWM"))
                .findFirst()
                .orElseThrow();
        warmup.kill();
        System.out.printf(
            "| Planning %,d files | %.0f s, %d MiB | | |%n",
            FILES, seconds, Long.parseLong(peak.replaceAll("\\D", "")) >> 10);
      }
    }
  }
}

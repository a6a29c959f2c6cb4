package io.larder.e2e.limits;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.PageCache;
import io.larder.testkit.RedisServer;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.concurrent.locks.LockSupport;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Tests that a mount stays within its memory limit. Its use is the sum of its processes' peak
 * resident sizes, as the kernel reports them.
 */
@Tag("long")
class MemoryTest {
  private static final long LIMIT_KIB = 512 << 10;

  private static long peakKib(ProcessHandle process) {
    return Long.parseLong(
        Command.of("awk", "/VmHWM/ {print $2}", "/proc/" + process.pid() + "/status").output());
  }

  private static void assertWithinLimit(Mount mount, String after) {
    long supervisor = peakKib(mount.daemon().handle());
    long server = peakKib(Larder.serverOf(mount));
    System.out.printf(
        "after %s: supervisor %d MiB, server %d MiB%n", after, supervisor >> 10, server >> 10);
    assertThat(supervisor + server).as(after).isLessThan(LIMIT_KIB * 85 / 100);
    assertThat(
            mount.metric("larder_fuse_takeovers_total") + mount.metric("larder_fuse_errors_total"))
        .isZero();
  }

  @Test
  void aMountStaysUnderItsLimitWhateverItsReadersAndWritersDo() {
    // Clear the tests' JVM options to enable the optimising compiler, whose memory counts too.
    TestVolume volume =
        DataSet.flatVolume(RedisServer.shared(), 20_000).withVariable("LARDER_JAVA_OPTS", "");
    try (Mount mount = Larder.mount(volume, "--memory-limit=512", "--cache-size=300")) {
      mount.run("mkdir d; seq 64 | xargs -P 64 -I % sh -c 'head -c 32M /dev/zero >d/%'");
      assertWithinLimit(mount, "writing 2 GiB");

      mount.run("seq 64 | xargs -P 64 -I % dd if=d/% of=/dev/null bs=1M iflag=direct");
      assertWithinLimit(mount, "reading it");

      mount.run(
          "for round in $(seq 20); do seq 64 | xargs -P 64 -I % dd if=d/% of=/dev/null bs=512K"
              + " count=1 skip=$((3 * round)) iflag=direct; done");
      assertWithinLimit(mount, "readers that leave early");

      // Opens that do not fit in memory must be refused, and nothing else may fail.
      Command.of(
              "python3",
              "-c",
              """
              import errno, os, resource
              most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
              resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
              def keep(count, opener):
                  kept = []
                  try:
                      while len(kept) < count:
                          kept.append(opener(len(kept)))
                  except OSError as refusal:
                      assert refusal.errno in (errno.ENFILE, errno.EMFILE) and len(kept) > 50, refusal
                  return kept
              def begun(_):
                  listing = os.scandir('.')
                  next(listing)
                  return listing
              listings = keep(1000, begun)
              files = keep(60000, lambda number: os.open('file-%d' % (number % 20000), os.O_RDONLY))
              """)
          .in(mount.root())
          .output();
      assertWithinLimit(mount, "many handles");
      await().until(() -> mount.metric("larder_buffer_used_bytes") == 0);
    }
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aSlowStoreSlowsWritersAndFillsNoMemory(boolean writeback) {
    TestVolume volume = Larder.format();
    try (FaultProxy proxy = volume.s3Proxy();
        Mount mount =
            Larder.mount(
                volume,
                "--memory-limit=512",
                "--bucket",
                proxy.url(),
                "--cache-dir",
                Machine.disk(64),
                "-o",
                "writeback=" + writeback + ",free-space-ratio=0.1")) {
      var uploadLock = new Object();
      proxy.setRule(
          request -> {
            if (request.startsWith("PUT")) {
              synchronized (uploadLock) {
                LockSupport.parkNanos(Duration.ofMillis(200).toNanos());
              }
            }
            return FaultProxy.Action.PASS;
          });
      mount.run(
          "seq 16 | xargs -P 16 -I % bash -c 'for ((n = 0; SECONDS < 20; n++)); do head -c 100K"
              + " /dev/zero >%-$n || exit 255; done'");
      assertWithinLimit(mount, "20 s of small files");
      assertThat(mount.root().toFile().list().length).isBetween(50, writeback ? 1000 : 200);
      proxy.onPut(FaultProxy.Action.PASS);
    }
  }

  @Test
  void emptyingATrashOf200000FilesFitsASmallHeap() {
    try (var redis = new RedisServer()) {
      TestVolume volume = DataSet.flatVolume(redis, 200_000);
      // Turn the root's entries into an hourly trash directory that expired long ago.
      RedisServer.call(
          volume.metaUrl(),
          "EVAL",
          """
          local trash, hour = '9223372032828243968', '9223372032828243969'
          redis.call('RENAME', 'd1', 'd' .. hour)
          redis.call('MSET', 'i' .. trash, redis.call('GET', 'i1'), 'i' .. hour, redis.call('GET', 'i1'))
          redis.call('HSET', 'd' .. trash, '2020-01-01-00', struct.pack('>BI4I4', 2, 0x7fffffff, 0x10000001))
          """,
          0);
      try (Mount mount =
          Larder.mount(volume.withVariable("LARDER_JAVA_OPTS", "-Xmx32m"), "--heartbeat=1")) {
        assertWithinLimit(mount, "mounting");
        await()
            .atMost(Duration.ofMinutes(10))
            .pollInterval(Duration.ofSeconds(1))
            .until(() -> Long.parseLong(RedisServer.call(volume.metaUrl(), "DBSIZE")) < 100);
        assertWithinLimit(mount, "emptying the trash");
      }
    }
  }

  @Test
  void aCacheServerSizesItsHeapByItsLimit() {
    try (Daemon server = Larder.cacheServer(Larder.format(), "--memory-limit=500M")) {
      assertThat(server.handle().info().arguments().orElseThrow()).contains("-Xmx" + (100 << 20));
    }
  }

  @Test
  void manyIdleHandlesDoNotExhaustSmallPools() throws IOException {
    try (Mount mount =
        Larder.mount(
            Larder.format(),
            "--buffer-size=32",
            "--cache-size=0",
            "--max-uploads=4",
            "--max-downloads=4",
            "--max-deletes=4")) {
      var open = new ArrayList<RandomAccessFile>();
      for (int number = 0; number < 70; number++) {
        open.add(new RandomAccessFile(mount.resolve("" + number).toFile(), "rw"));
        open.getLast().write(SeededBytes.bytes(number, 5 << 20));
      }
      for (int number = 0; number < 200; number++) {
        byte[] half = new byte[5 << 19];
        PageCache.drop(mount.resolve("" + number % 70));
        open.add(new RandomAccessFile(mount.resolve("" + number % 70).toFile(), "r"));
        open.getLast().readFully(half);
        assertThat(Arrays.mismatch(half, SeededBytes.bytes(number % 70, 5 << 20)))
            .isEqualTo(half.length);
      }
      await().until(() -> mount.metric("larder_buffer_used_bytes") == 0);
      for (RandomAccessFile file : open) {
        file.close();
      }
    }
  }
}

package io.larder.e2e.cache;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.PageCache;
import io.larder.testkit.RedisServer;
import io.larder.testkit.S3Server;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.stream.IntStream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests cache disks that return wrong bytes, fail, hang or are full. */
@Tag("long")
class BadDiskTest {
  private static final int FILES = 16;
  private static final int FILE_BYTES = 300_000;
  private static TestVolume volume;

  @BeforeAll
  static void write() {
    volume = Larder.format();
    try (Mount writer = Larder.mount(volume)) {
      IntStream.range(0, FILES)
          .forEach(
              file ->
                  DataSet.writeAt(
                      writer.resolve("" + file), 0, SeededBytes.bytes(file, FILE_BYTES)));
    }
  }

  private static void assertReads(Mount mount, int offset, int length) {
    for (int number = 0; number < FILES; number++) {
      PageCache.drop(mount.resolve("" + number));
      try (var file = new RandomAccessFile(mount.resolve("" + number).toFile(), "r")) {
        byte[] read = new byte[length];
        file.seek(offset);
        file.readFully(read);
        assertThat(
                Arrays.mismatch(
                    read,
                    0,
                    length,
                    SeededBytes.bytes(number, FILE_BYTES),
                    offset,
                    offset + length))
            .isEqualTo(-1);
      } catch (IOException e) {
        throw new UncheckedIOException(e);
      }
    }
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void damagedBlocksAreCountedAndNeverServed(boolean throughPeer) {
    Path cache = Machine.scratch("cache");
    try (Mount owner = Larder.mount(volume, "--cache-dir", cache, "--cache-group=gpu");
        Mount client = Larder.groupClient(volume, Larder.LONG_GROUP_TIMEOUTS)) {
      Larder.command("warmup", owner.root()).output();
      Command.script(
              """
              set -- "$1"/*/raw/*/*
              printf '\\0\\0\\0\\0' | dd of="$1" bs=1 seek=100050 conv=notrunc
              truncate -s 1000 "$2"
              head -c "$(stat -c %s "$4")" /dev/zero >"$3"
              mv "$4" "$4.old"; mv "$5" "$4"; mv "$4.old" "$5"
              """,
              cache)
          .output();

      assertReads(throughPeer ? client : owner, 100_001, 100);
      assertThat(owner.metric("larder_cache_damaged_blocks_total")).isEqualTo(5);
      assertThat(owner.metric("larder_cache_disk_bad")).isZero();
    }
  }

  /**
   * The bad disk is another Larder mount. It fails while its Redis is down, and hangs while its
   * server is stopped.
   */
  @Test
  void aDiskThatFailsOrHangsIsEjectedAndLaterReinstated() {
    try (var redis = new RedisServer();
        Mount disk =
            Larder.mount(
                TestVolume.unformatted(redis, S3Server.shared())
                    .format("--trash-days=0", "--capacity=1"),
                "--io-retries=0");
        Mount mount = Larder.mount(volume, "--cache-dir", disk.root() + ";" + Machine.disk(300))) {
      String badDiskMetric = "larder_cache_disk_bad{disk=\"" + disk.root();
      Runnable assertEjected =
          () -> {
            await()
                .until(
                    () -> {
                      assertReads(mount, 0, FILE_BYTES);
                      return mount.metric(badDiskMetric) == 1;
                    });
            assertReads(mount, 0, FILE_BYTES);
            assertThat(mount.metric("larder_cache_disk_bad")).isEqualTo(1);
          };
      Runnable assertReinstated =
          () -> {
            await().until(() -> mount.metric("larder_cache_disk_paused") == 0);
            long opens = disk.metric("larder_fuse_requests_total{operation=\"open\"");
            assertReads(mount, 0, FILE_BYTES);
            assertThat(disk.metric("larder_fuse_requests_total{operation=\"open\""))
                .isGreaterThan(opens + 2);
          };
      Larder.command("warmup", mount.root()).output();

      redis.whileStopped(assertEjected);
      assertReinstated.run();

      Command.of("kill", "-STOP", Larder.serverOf(disk).pid()).output();
      try {
        assertEjected.run();
        assertThat(mount.daemon().log()).contains("is ejected: it did not answer for 2 s");
      } finally {
        Command.of("kill", "-CONT", Larder.serverOf(disk).pid()).output();
      }
      assertReinstated.run();
      assertThat(mount.metric("larder_fuse_errors_total")).isZero();
    }
  }

  @Test
  void readsWorkOnAFullDiskAndStatusReportsThatCachingIsPaused() {
    Path disk = Machine.disk(16);
    try (Mount member =
        Larder.mount(volume, "--cache-dir", disk, "--cache-group=gpu", "--free-space-ratio=0.1")) {
      Command.script("cat /dev/zero >\"$1\"/filler || true", disk).output();
      assertReads(member, 0, FILE_BYTES);

      await()
          .untilAsserted(
              () ->
                  assertThat(Larder.command("status", volume.metaUrl()).output())
                      .contains("caching in " + disk + " is paused"));
      assertThat(member.metric("larder_cache_disk_paused")).isEqualTo(1);
    }
  }
}

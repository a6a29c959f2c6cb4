package io.larder.e2e.volume;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.e2e.support.VolumeAudit;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.FaultProxy.Action;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests that blocks staged by {@code --writeback} reach the bucket despite kills, outages and bad
 * disks.
 */
@Tag("long")
class WritebackTest {
  private static final int MIB = 1 << 20;

  private final TestVolume volume = Larder.format("--trash-days=0");
  private final FaultProxy s3 = volume.s3Proxy();
  private final Path cache = Machine.scratch("cache");

  @AfterEach
  void closeProxy() {
    s3.close();
  }

  private Mount mount(Object... flags) {
    return Larder.mount(
        volume, "--bucket", s3.url(), "--cache-dir", cache, "--io-retries=1", flags);
  }

  private void assertArrived(String name, byte[] content) throws IOException {
    try (Mount reader = Larder.mount(volume, "--read-only", "--cache-size=0")) {
      assertThat(Arrays.mismatch(Files.readAllBytes(reader.resolve(name)), content)).isEqualTo(-1);
    }
  }

  @Test
  void stagedBlocksSurviveCacheEvictionAndAKill() throws IOException {
    try (Mount writer = mount()) {
      Command.of("dd", "if=/dev/zero", "of=" + writer.resolve("large"), "bs=1M", "count=256")
          .output();
    }
    s3.onPut(Action.CUT);
    try (Mount staging = mount("--writeback", "--cache-size=32")) {
      Files.write(staging.resolve("checkpoint"), SeededBytes.bytes(0, 16 * MIB));
      for (int i = 1; i <= 20; i++) {
        Files.write(staging.resolve("small-" + i), SeededBytes.bytes(i, 1000));
      }
      Command.of("cmp", "-n", 256 * MIB, staging.resolve("large"), "/dev/zero").output();
      assertThat(staging.metric("larder_cache_evicted_blocks_total")).isPositive();
      assertThat(
              Arrays.mismatch(
                  Files.readAllBytes(staging.resolve("checkpoint")),
                  SeededBytes.bytes(0, 16 * MIB)))
          .isEqualTo(-1);
      assertThat(staging.metric("larder_staging_bytes")).isEqualTo(16 * MIB + 20_000);
      assertThat(staging.metric("larder_staging_blocks")).isGreaterThanOrEqualTo(24);
      await().until(() -> staging.metric("larder_staging_oldest_age_seconds") > 0);
      staging.daemon().kill();
    }
    assertThat(Larder.command("fsck", volume.metaUrl()).run().out())
        .contains("/checkpoint needs the object");

    // The next mount uploads the staged blocks even though it does not use --writeback.
    try (Mount successor = mount()) {
      assertThat(successor.metric("larder_staging_bytes")).isEqualTo(16 * MIB + 20_000);
      assertThat(Files.readAllBytes(successor.resolve("small-7")))
          .isEqualTo(SeededBytes.bytes(7, 1000));
      s3.onPut(Action.PASS);
    }
    assertArrived("checkpoint", SeededBytes.bytes(0, 16 * MIB));
    VolumeAudit.assertConsistentWithNoLeaks(volume);
    assertThat(Command.script("find \"$1\"/*/rawstaging -type f ! -name lock", cache).output())
        .isEmpty();
  }

  @Test
  void aFileDeletedWithinTheUploadDelayIsNotUploadedAndUmountWaitsForTheRest() throws IOException {
    try (Mount staging = mount("--writeback", "--upload-delay=1h");
        Mount neighbour = mount("--writeback")) {
      Files.write(staging.resolve("scratch"), SeededBytes.bytes(1, 5 * MIB));
      Files.write(staging.resolve("kept"), SeededBytes.bytes(2, MIB));
      Files.delete(staging.resolve("scratch"));
      await().until(() -> staging.metric("larder_staging_bytes") == MIB);
      assertThat(staging.metric("larder_store_uploaded_bytes_total")).isZero();
      Larder.killServer(neighbour);
      assertThat(neighbour.metric("larder_staging_blocks"))
          .as("a live mount's blocks are left to it")
          .isZero();

      s3.onPut(Action.HOLD);
      Daemon unmounting =
          Larder.command("umount", staging.root())
              .start()
              .untilLogged("Waiting to upload 1.0 MiB in 1 staged block");
      assertThat(Machine.isMountPoint(staging.root())).isTrue();
      s3.onPut(Action.PASS);
      assertThat(unmounting.awaitExit()).isZero();
      assertThat(Machine.isMountPoint(staging.root())).isFalse();
    }
    assertArrived("kept", SeededBytes.bytes(2, MIB));
  }

  @Test
  void lowDiskSpaceCausesEarlyUploadsAndAFullOrFailingDiskIsBypassed() throws IOException {
    Path disk = Machine.disk(64);
    try (Mount staging =
        mount(
            "--writeback",
            "--upload-delay=1h",
            "--cache-dir",
            disk,
            "--cache-size=0",
            "--free-space-ratio=0.5")) {
      Files.write(staging.resolve("waits"), SeededBytes.bytes(1, 8 * MIB));
      assertThat(staging.metric("larder_staging_bytes")).isEqualTo(8 * MIB);
      Command.of("fallocate", "-l", "22M", disk.resolve("filler")).output();
      await().until(() -> staging.metric("larder_store_uploaded_bytes_total") > 0);
      assertThat(staging.metric("larder_staging_bypassed_blocks_total")).isZero();

      Command.of("fallocate", "-l", "44M", disk.resolve("filler")).output();
      Files.writeString(staging.resolve("full"), "direct");
      assertThat(staging.metric("larder_staging_bypassed_blocks_total")).isEqualTo(1);

      await().until(() -> staging.metric("larder_staging_blocks") == 0);
      Command.script("rm \"$1/filler\" && chattr +i \"$1\"/*/rawstaging/v1/*/", disk).output();
      Files.writeString(staging.resolve("failing"), "direct");
      assertThat(staging.metric("larder_staging_bypassed_blocks_total")).isEqualTo(2);
    }
    assertThat(Larder.command("fsck", volume.metaUrl()).output()).endsWith("no problems.");
  }

  @Test
  void aDamagedBlockIsNeverUploaded() throws IOException {
    try (Mount staging = mount("--writeback", "--upload-delay=1h")) {
      Files.writeString(staging.resolve("damaged"), "content");
      Command.script(
              "printf X | dd of=\"$(echo \"$1\"/*/rawstaging/v1/*/*_7)\" conv=notrunc status=none",
              cache)
          .output();
      Larder.command("umount", staging.root()).output();
      assertThat(staging.daemon().log()).contains("is lost, as it fails its checksum");
    }
    assertThat(Larder.command("fsck", volume.metaUrl()).run().out())
        .contains("/damaged needs the object");
  }

  @Test
  void stagingOnTmpfsIsRefused() {
    Command.Result result =
        Larder.command(
                "mount",
                "--writeback",
                "--cache-dir",
                Machine.scratchInMemory("cache"),
                volume.metaUrl(),
                Machine.scratch("mount"))
            .run();
    assertThat(result.err())
        .contains("writeback needs a cache-dir on a disk that outlives", "is on tmpfs")
        .hasLineCount(1);
  }

  @Test
  void blocksOnADiskThatBecomesAvailableLaterAreUploaded() throws IOException {
    try (Mount staging = mount("--writeback", "--upload-delay=1h")) {
      Files.write(staging.resolve("late"), SeededBytes.bytes(1, MIB));
      staging.daemon().kill();
    }
    Path late = Files.writeString(Machine.scratch("disk").resolve("late"), "no directory yet");

    try (Mount successor =
        mount("--writeback", "--cache-dir", late + ":" + Machine.scratch("other"))) {
      assertThat(successor.metric("larder_store_uploaded_bytes_total")).isZero();
      Command.of("ln", "-sfT", cache, late).output();
      await().until(() -> successor.metric("larder_store_uploaded_bytes_total") == MIB);
    }

    assertArrived("late", SeededBytes.bytes(1, MIB));
  }

  @Test
  void aServerIgnoresTheUploadDelayAfterSigterm() throws IOException {
    try (Mount staging = mount("--writeback", "--upload-delay=1h")) {
      Files.write(staging.resolve("hurried"), SeededBytes.bytes(1, MIB));
      // Stop the supervisor, so that no new server can do the upload.
      staging.daemon().signal("STOP");
      try {
        Larder.serverOf(staging).destroy();
        await().until(() -> staging.metric("larder_staging_blocks") == 0);
      } finally {
        staging.daemon().signal("CONT");
      }
      await().until(() -> staging.metric("larder_fuse_takeovers_total") == 1);
    }
  }

  @Test
  void afterAKillOnAFullDiskANewServerStartsAndUploadsTheStagedBlocks() throws IOException {
    TestVolume own = Larder.format();
    Path disk = Machine.disk(64);
    byte[] bytes = SeededBytes.bytes(7, 1 << 20);
    try (Mount mount =
        Larder.mount(
            own,
            "--writeback",
            "--upload-delay=1h",
            "--cache-dir",
            disk,
            "--restart-timeout=20s")) {
      Files.write(mount.resolve("staged"), bytes);
      Command.script("cat /dev/zero >filling || true; n=0; while mkdir d$((n++)); do :; done")
          .in(disk)
          .run();
      Larder.killServer(mount);
      assertThat(mount.resolve("staged")).hasBinaryContent(bytes);
      Files.write(mount.resolve("later"), bytes);
    }
    try (Mount other = Larder.mount(own)) {
      assertThat(other.resolve("staged")).hasBinaryContent(bytes);
      assertThat(other.resolve("later")).hasBinaryContent(bytes);
    }
  }
}

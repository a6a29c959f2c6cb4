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
import io.larder.testkit.RedisServer;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.io.InputStream;
import java.io.RandomAccessFile;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Random;
import java.util.concurrent.Callable;
import java.util.function.Function;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests compaction, the trash, quotas, {@code fsck} and {@code gc}. */
@Tag("long")
class MaintenanceTest {
  private static String redis(TestVolume volume, Object... words) {
    return RedisServer.call(volume.metaUrl(), words);
  }

  @ParameterizedTest
  @ValueSource(ints = {0, 1})
  void aFragmentedFileIsCompactedWhileBothClientsHaveItOpen(int trashDays) throws IOException {
    TestVolume volume = Larder.format("--trash-days=" + trashDays);
    byte[] expected = SeededBytes.bytes(0, 6 << 20);
    try (Mount larder = Larder.mount(volume);
        Mount juicefs = volume.mountJuiceFs("--read-only", "--cache-size=0");
        var file = new RandomAccessFile(larder.resolve("pieces").toFile(), "rwd")) {
      file.write(expected);
      Command.of("cp", larder.resolve("pieces"), larder.resolve("copy")).output();
      var random = new Random(1);
      try (InputStream early = Files.newInputStream(juicefs.resolve("copy"))) {
        for (int i = 0; i < 120; i++) {
          int offset = random.nextInt(100_000);
          System.arraycopy(SeededBytes.bytes(i + 1, 100), 0, expected, offset, 100);
          file.seek(offset);
          file.write(expected, offset, 100);
        }
        await().until(() -> larder.metric("larder_compactions_total") > 0);
        assertThat(Arrays.mismatch(early.readAllBytes(), SeededBytes.bytes(0, 6 << 20)))
            .isEqualTo(-1);
      }
      assertThat(
              Long.parseLong(
                  redis(
                      volume,
                      "LLEN",
                      "c" + Files.getAttribute(larder.resolve("pieces"), "unix:ino") + "_0")))
          .isLessThan(30);
      assertThat(larder.metric("larder_store_uploaded_bytes_total"))
          .as("the large piece stays")
          .isLessThan(7 << 20);
      assertThat(Arrays.mismatch(Files.readAllBytes(juicefs.resolve("pieces")), expected))
          .isEqualTo(-1);
    }
    VolumeAudit.assertConsistentWithNoLeaks(volume);
    assertThat(VolumeAudit.countObjects(volume, "retired") > 0).isEqualTo(trashDays > 0);
  }

  @Test
  void deletedFilesCanBeRestoredUntilTheTrashExpires() throws IOException {
    TestVolume volume = Larder.format();
    try (Mount mount = Larder.mount(volume, "--attr-cache=0")) {
      Command.script(
              """
              mkdir -p d/e && echo kept >d/kept && echo old >d/e/old && ln d/e/old link && echo cut >cut && : >cut && rm -r d link
              mv .trash/*/*-d d && mv .trash/*/*-kept d/kept
              """)
          .in(mount.root())
          .output();
      assertThat(mount.resolve("d/kept")).hasContent("kept");
    }
    Larder.command("gc", "--delete", volume.metaUrl()).output();
    assertThat(
            VolumeAudit.countObjects(volume, "inUse") + VolumeAudit.countObjects(volume, "retired"))
        .isEqualTo(3);
    VolumeAudit.assertConsistentWithNoLeaks(volume);

    redis(
        volume,
        "EVAL",
        """
        for _, key in ipairs({'d9223372032828243968', 'delSlices'}) do
          for i, field in ipairs(redis.call('HKEYS', key)) do
            local aged = key == 'delSlices' and string.gsub(field, '_%d+', '_1000') or '2020-01-01-0' .. i
            redis.call('HSET', key, aged, redis.call('HGET', key, field))
            redis.call('HDEL', key, field)
          end
        end\
        """,
        0);
    try (Mount _ = Larder.mount(volume, "--heartbeat=1")) {
      await()
          .until(
              () -> volume.s3().bytesUnder(volume.bucket(), "data/chunks/") == "kept\n".length());
    }
    assertThat(redis(volume, "GET", "totalInodes")).isEqualTo("3");
    VolumeAudit.assertConsistentWithNoLeaks(volume);
  }

  @Test
  void quotasAreEnforcedShowInDfAndAreUpdatedByARename() {
    TestVolume volume = Larder.format("--trash-days=0");
    Function<String, Command> quota =
        flags -> Larder.command("quota", flags.split(" ", -1), volume.metaUrl());
    try (Mount mount = Larder.mount(volume, "--heartbeat=1")) {
      Function<String, Command> run = script -> Command.script(script).in(mount.root());
      run.apply(
              "mkdir -p team/inner tree/sub && head -c 1M /dev/zero >team/one && head -c 2M"
                  + " /dev/zero >tree/sub/two")
          .output();
      quota.apply("set --path=/team --capacity=4M --inodes=7").output();
      quota.apply("set --path=/team/inner --capacity=1G").output();
      assertThat(
              run.apply("df --output=size,used,itotal,iused -k team team/inner | tail -2")
                  .output()
                  .split("\\s+", -1))
          .containsExactly("4096", "1028", "7", "2", "3068", "0", "7", "2");

      run.apply("mv tree team/inner").output();
      assertThat(run.apply("dd if=/dev/zero of=team/over bs=1M count=2").run().err())
          .contains("Disk quota exceeded");
      assertThat(run.apply("touch team/a team/b").run().err())
          .contains("'team/b': Disk quota exceeded")
          .hasLineCount(1);
      run.apply("mv team/inner/tree . && head -c 2M /dev/zero >team/over").output();
      assertThat(quota.apply("list").output()).containsPattern("3.0 MiB +4.0 MiB +4 +7 +/team\n");
      TestVolume.juicefs("quota", "check", "--strict", "--path=/team", volume.metaUrl()).output();
      assertThat(Larder.command("info", mount.resolve("team"), mount.resolve("team/one")).output())
          .contains(
              "Beneath  3.0 MiB in 4 inodes",
              "Quota    4.0 MiB, 7 inodes",
              "Path     /team/one",
              "_0_1048576");

      quota.apply("delete --path=/team").output();
      quota.apply("set --capacity=6M").output();
      await().until(() -> run.apply("df --output=size -k . | tail -1").output().equals("6144"));
      assertThat(run.apply("dd if=/dev/zero of=team/over bs=1M count=4").run().err())
          .contains("No space left");
      run.apply("rm tree/sub/two").output();
    }
    VolumeAudit.assertConsistentWithNoLeaks(volume);
  }

  @Test
  void fsckFindsWhatJuiceFsOverlooksAndRepairsIt() {
    TestVolume volume = Larder.format("--trash-days=0");
    try (Mount mount = Larder.mount(volume)) {
      Command.script("mkdir d && echo x >d/f && ln d/f link && cp d/f copy")
          .in(mount.root())
          .output();
      assertThat(Larder.command("fsck", "--repair", volume.metaUrl()).run().err())
          .contains("needs the volume to itself");
    }
    Larder.command("quota", "set", "--path=d", "--inodes=9", volume.metaUrl()).output();
    redis(
        volume,
        "EVAL",
        """
        redis.call('INCRBY', 'usedSpace', 4096); redis.call('DECR', 'totalInodes'); redis.call('SET', 'nextinode', 2)
        redis.call('SETRANGE', 'i2', 50, '\\5'); redis.call('SETRANGE', 'i3', 50, '\\1'); redis.call('DEL', 'sliceRef')
        redis.call('HSET', 'dirDataLength', 2, 9); redis.call('HSET', 'dirQuotaUsedInodes', 2, 5)\
        """,
        0);

    Command.Result found = Larder.command("fsck", volume.metaUrl()).run();
    assertThat(found.exitCode()).isEqualTo(1);
    assertThat(found.out())
        .contains(
            "used space is 16384, and should be 12288",
            "number of inodes is 2, and should be 3",
            "nextinode is 2, but 4 is in use",
            "link count of /d is 5, and should be 2",
            " is 1, and should be 2",
            "reference count of slice",
            "of /d are [9, 4096, 1]",
            "under the quota of /d is 5",
            "problems found: 8");
    assertThat(Larder.command("fsck", "--repair", volume.metaUrl()).output())
        .endsWith("repaired: 8.");
    VolumeAudit.assertConsistentWithNoLeaks(volume);
  }

  @Test
  void gcDeletesObjectsOnlyWhenAskedAndOnlyIfTheyAreCertainlyLeaked() throws Exception {
    TestVolume volume = TestVolume.unformatted();
    Path objects = Machine.scratch("objects");
    Larder.command("format", "--bucket", objects, "--trash-days=0", volume.metaUrl(), "data")
        .output();

    Callable<Long> count =
        () -> {
          try (Stream<Path> files = Files.walk(objects.resolve("data/chunks"))) {
            return files.filter(file -> file.toString().matches(".*_\\d+")).count();
          }
        };
    try (var redis = new FaultProxy(volume.metaUrl());
        Mount mount = Larder.mount(volume.withMetaUrl(redis.url()), "--cache-size=0")) {
      Command.script("for i in {1..1200}; do echo $i >$i; done").in(mount.root()).output();
      Command.script(
              "mkdir -p data/chunks/0/0 && echo x >data/chunks/0/0/7_0_2 && find . -type f -exec"
                  + " touch -d -2hours {} +")
          .in(objects)
          .output();
      assertThat(Larder.command("gc", volume.metaUrl()).output())
          .containsPattern("1 +2 B +leaked")
          .contains("Nothing was changed");

      // Case 1: the connection to Redis is cut in the middle of a scan.
      redis.setRule(
          sent ->
              sent.contains("SCAN") && sent.contains("c*_*") && !sent.contains("\r\n0\r\n")
                  ? Action.CUT
                  : Action.PASS);
      assertThat(Larder.command("gc", "--delete", redis.url()).run().err())
          .contains("cannot reach Redis");

      // Case 2: Redis is empty, or holds a new volume of the same name.
      String other = RedisServer.shared().newDatabase();
      assertThat(Larder.command("gc", "--delete", "--bucket", objects, other).run().err())
          .contains("holds no volume");
      Larder.command("format", "--bucket", Machine.scratch("other"), other, "data").output();
      assertThat(Larder.command("gc", "--delete", "--bucket", objects, other).run().err())
          .contains("holds another volume");
      assertThat(count.call()).isEqualTo(1201);

      // Case 3: a block has been uploaded, but its slice is not committed yet.
      redis.setRule(_ -> Action.PASS);
      Files.createFile(mount.resolve("uncommitted"));
      redis.setRule(sent -> sent.contains("larder:v1:request:") ? Action.HOLD : Action.PASS);
      try (Daemon writer = Command.script("echo x >>uncommitted").in(mount.root()).start()) {
        await().until(() -> count.call() == 1202);
        assertThat(Larder.command("gc", "--delete", "--min-age=0", volume.metaUrl()).run().err())
            .contains("could delete what a mount is writing");
        assertThat(Larder.command("gc", "--delete", volume.metaUrl()).output())
            .containsPattern("1 +2 B +leaked, and now deleted");
        redis.setRule(_ -> Action.PASS);
        assertThat(writer.awaitExit()).isZero();
      }
    }
    assertThat(count.call()).isEqualTo(1201);
    VolumeAudit.assertConsistentWithNoLeaks(volume);
  }
}

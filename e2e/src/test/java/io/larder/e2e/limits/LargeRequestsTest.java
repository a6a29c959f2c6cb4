package io.larder.e2e.limits;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.Syscalls;
import io.larder.testkit.TestBucket;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Collections;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Tests directories, trees and attributes that are far larger than usual, on a mount with little
 * memory.
 */
@Tag("long")
class LargeRequestsTest {
  private static final String SMALL_MEMORY_LIMIT = "--memory-limit=512";
  private static final String NEST_DIRECTORIES =
      """
      import os, sys
      for _ in range(int(sys.argv[1])):
          os.makedirs('d', exist_ok=True)
          os.chdir('d')
      open('file', 'w').write('deep')
      """;

  private static void assertServerNeverCrashed(Mount mount) {
    assertThat(mount.metric("larder_fuse_takeovers_total")).isZero();
    assertThat(mount.daemon().log()).doesNotContain("\tat ", "OutOfMemory");
  }

  private static void awaitFreshBackup(Mount mount) {
    long before = mount.metric("larder_backups_total");
    await().until(() -> mount.metric("larder_backups_total") > before + 1);
  }

  @Test
  void eightProgramsListHalfAMillionNamesAtOnce() {
    try (var redis = new RedisServer();
        Mount mount = Larder.mount(DataSet.flatVolume(redis, 500_000), SMALL_MEMORY_LIMIT)) {
      List<String> counts =
          Larder.inParallel(
              Collections.nCopies(8, mount.root()),
              root ->
                  Command.of(
                          "python3",
                          "-c",
                          "import os; names = os.listdir(); print(len(names), len(set(names)))")
                      .in(root)
                      .output());
      assertThat(counts).containsOnly("500000 500000");
      assertServerNeverCrashed(mount);
    }
  }

  @Test
  void aWarmUpOfTooManyPathsIsRefusedWithTheReason() throws IOException {
    try (var redis = new RedisServer();
        Mount mount =
            Larder.mount(
                DataSet.flatVolume(redis, 60_000),
                SMALL_MEMORY_LIMIT,
                "--attr-cache=1h",
                "--entry-cache=1h");
        Stream<Path> files = Files.list(mount.root())) {
      Path list =
          Files.write(Machine.scratch("list").resolve("list"), files.map(Path::toString).toList());
      assertThat(Larder.command("warmup", "--file", list).run().err())
          .contains("the mount has memory for only");
      assertServerNeverCrashed(mount);
    }
  }

  @Test
  void listingTooManyAttributesFailsWithTheReasonButBackupsStillWork() throws IOException {
    TestVolume volume = Larder.format();
    try (Mount mount =
        Larder.mount(volume, SMALL_MEMORY_LIMIT, "--enable-xattr", "--backup-meta=2s")) {
      Path file = Files.createFile(mount.resolve("file"));
      Object inode = Files.getAttribute(file, "unix:ino");
      RedisServer.call(
          volume.metaUrl(),
          "EVAL",
          "for i = 1, 300000 do redis.call('HSET', KEYS[1], 'user.' .. string.rep('n', 100) .. i,"
              + " 'v') end",
          1,
          "x" + inode);

      assertThat(Syscalls.call("listxattr", file, 0, 0)).as("E2BIG").isEqualTo(-7);
      assertThat(Syscalls.call("getxattr", file, "user." + "n".repeat(100) + 7, 0, 0)).isOne();
      assertThat(mount.daemon().log())
          .contains("names of the extended attributes take over 65536 bytes");
      awaitFreshBackup(mount);
      assertServerNeverCrashed(mount);
    }
  }

  @Test
  void readingAChunkOfTooManySlicesFailsWithoutAffectingOtherFiles() throws IOException {
    TestVolume volume = Larder.format();
    try (Mount mount = Larder.mount(volume, SMALL_MEMORY_LIMIT)) {
      Path file = Files.writeString(mount.resolve("file"), "content");
      Files.writeString(mount.resolve("other"), "other");
      RedisServer.call(
          volume.metaUrl(),
          "EVAL",
          "local slice = redis.call('LINDEX', KEYS[1], 0); for i = 1, 1500000 do"
              + " redis.call('RPUSH', KEYS[1], slice) end",
          1,
          "c" + Files.getAttribute(file, "unix:ino") + "_0");

      assertThatThrownBy(() -> Files.readString(file)).isInstanceOf(IOException.class);
      assertThat(mount.daemon().log()).contains("more than this process has room for");
      assertThat(mount.resolve("other")).hasContent("other");
      assertServerNeverCrashed(mount);
    }
  }

  @Test
  void aTreeOfMaximumDepthCanBeBackedUpAndLoadedAndADeeperOneIsRefused() {
    TestVolume volume = Larder.format();
    Path dump = Machine.scratch("dump").resolve("dump.json.gz");
    try (Mount mount = Larder.mount(volume, SMALL_MEMORY_LIMIT, "--backup-meta=2s")) {
      Command.of("python3", "-c", NEST_DIRECTORIES, 2048).in(mount.root()).output();
      assertThat(Larder.command("warmup", mount.root()).output()).contains("in 1 file");
      Command.of("python3", "-c", NEST_DIRECTORIES, 4096).in(mount.root()).output();
      awaitFreshBackup(mount);
      Larder.command("fsck", volume.metaUrl()).output();
      Larder.command("dump", volume.metaUrl(), dump).output();
      Larder.command("load", RedisServer.shared().newDatabase(), dump).output();

      Command.of("python3", "-c", NEST_DIRECTORIES, 4200).in(mount.root()).output();
      for (Command command :
          List.of(
              Larder.command("fsck", volume.metaUrl()),
              Larder.command("dump", volume.metaUrl(), dump + "2"))) {
        assertThat(command.run().err().strip())
            .isEqualTo("larder: directories are nested more than 4096 deep");
      }
      await()
          .until(
              () ->
                  RedisServer.call(volume.metaUrl(), "GET", "larder:v1:backup-failures")
                      .equals("3"));
      assertThat(mount.metric("larder_backup_age_seconds")).isGreaterThan(1);
      assertServerNeverCrashed(mount);
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"aes256gcm-rsa", "chacha20-rsa"})
  void anEncryptedBackupLargerThanAQuarterOfTheHeapIsUploadedAndBothClientsLoadIt(String algorithm)
      throws IOException {
    Path key = Machine.scratch("key").resolve("key.pem");
    Command.of("openssl", "genrsa", "-out", key, 2048).output();
    TestVolume volume = Larder.format("--encrypt-rsa-key=" + key, "--encrypt-algo=" + algorithm);
    String fill =
        """
        import os, random
        for number in range(800):
            os.mknod(str(number))
            os.setxattr(str(number), 'user.noise', random.Random(number).randbytes(50_000))
        """;
    try (Mount mount = Larder.mount(volume, "--enable-xattr", "--backup-meta=0")) {
      Command.of("python3", "-c", fill).in(mount.root()).output();
    }
    try (Mount mount = Larder.mount(volume, SMALL_MEMORY_LIMIT, "--backup-meta=30s")) {
      mount.daemon().untilLogged("backed up 800 entries");
      assertServerNeverCrashed(mount);
    }
    assertThat(volume.s3().bytesUnder(volume.bucket(), "data/meta/")).isGreaterThan(38L << 20);
    assertThat(Larder.command("status", volume.metaUrl()).output())
        .containsPattern("Backup +\\d+ s ago");

    TestVolume restored = volume.withMetaUrl(RedisServer.shared().newDatabase());
    Larder.command(
            "load",
            "--from-backup=data",
            volume.storeFlags(),
            "--encrypt-rsa-key",
            key,
            restored.metaUrl())
        .output();
    assertThat(RedisServer.call(restored.metaUrl(), "HLEN", "d1")).isEqualTo("800");

    Path backup = Machine.scratch("backup").resolve("dump.json.gz");
    String object = volume.s3().keysUnder(volume.bucket(), "data/meta/").getFirst();
    var bucket = new TestBucket(volume.s3().endpoint(), volume.bucket());
    bucket.rclone("copyto", bucket.remote(object), backup).output();
    String theirs = RedisServer.shared().newDatabase();
    TestVolume.juicefs(
            "load", "--encrypt-rsa-key", key, "--encrypt-algo", algorithm, theirs, backup)
        .output();
    assertThat(RedisServer.call(theirs, "HLEN", "d1")).isEqualTo("800");
  }
}

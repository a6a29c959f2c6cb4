package io.larder.e2e.volume;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.larder.e2e.support.Build;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests real mounts whose volume is restored, emptied or rearranged under them. */
@Tag("long")
class StalenessTest {
  private static final String RESTORED =
      "stale: the volume was emptied or loaded from a dump while in use";

  private final TestVolume volume = Larder.format();
  private final Path dump = Machine.scratch("dump").resolve("dump.json");
  private final String address = "127.0.0.1:" + Machine.freePorts(1);

  private String get(String route) {
    return Command.of("curl", "-s", "--noproxy", "*", "http://" + address + route)
        .run()
        .out()
        .strip();
  }

  private void awaitHealth(String ending) {
    await().untilAsserted(() -> assertThat(get("/readyz")).endsWith(ending));
  }

  private void inVolume(String script) {
    try (Mount mount = volume.juiceFsWriter()) {
      mount.run(script);
    }
  }

  private void backUp() {
    Larder.command("dump", "--keep-secret-key", volume.metaUrl(), dump).output();
  }

  private void restore() {
    RedisServer.call(volume.metaUrl(), "FLUSHDB");
    Larder.command("load", volume.metaUrl(), dump).output();
  }

  private static String failureOf(Mount mount, String script) {
    Command.Result result = Command.script(script.replace("MOUNT", mount.root().toString())).run();
    assertThat(result.out()).isEmpty();
    return result.err();
  }

  /** No heartbeat comes in time, so only the reads themselves can notice the load. */
  @ParameterizedTest
  @ValueSource(strings = {"--read-only", "--read-only --watch", "--enable-xattr"})
  void aMountNeverShowsTheFilesThatHaveGotItsInodeNumbers(String flags) throws IOException {
    backUp();
    inVolume("mkdir ours; echo ours >ours/file; ln -s ours ours/link");
    try (Mount old =
        Larder.mount(
            volume,
            "--subdir=/ours",
            "--heartbeat=10m",
            "--metrics=" + address,
            List.of(flags.split(" ")))) {
      String inode = old.run("stat -c %i file");

      restore();
      try (Mount other = volume.juiceFsWriter()) {
        other.run(
            "mkdir theirs; echo THEM >theirs/file; ln -s THEM theirs/link; touch theirs/secret");
        assertThat(other.run("stat -c %i theirs/file")).isEqualTo(inode);
      }

      for (String script :
          List.of("ls MOUNT", "cat MOUNT/file", "stat MOUNT/secret", "stat -c %N MOUNT/link")) {
        assertThat(failureOf(old, script)).as(script).contains("Input/output error");
      }
      assertThat(get("/readyz")).isEqualTo(RESTORED);
      assertThat(get("/metrics")).containsPattern("larder_mount_stale\\{cause=\"restored\"} 1");
    }
  }

  @Test
  void noServerTakesOverAReadOnlyMountOfAnotherGeneration() {
    backUp();
    try (Mount old = Larder.mount(volume, "--read-only", "--restart-timeout=5s")) {
      restore();
      Larder.serverOf(old).destroyForcibly();

      old.daemon().untilLogged("loaded from a dump while in use; mount it again");
    }
  }

  @Test
  void stagedBlocksAreUploadedAtOnceAndOverwriteNothing() throws IOException {
    Path cache = Machine.scratch("cache");
    try (Mount old =
        Larder.mount(
            volume, "--writeback", "--upload-delay=1h", "--heartbeat=10m", "--cache-dir", cache)) {
      Files.writeString(old.resolve("kept"), "in the backup");
      backUp();
      Files.writeString(old.resolve("lost"), "before");
      long slice = stagedSlices(cache).getLast();

      restore();
      // JuiceFS takes its ids from the counter, and so may use one of the old mount's again.
      RedisServer.call(volume.metaUrl(), "SET", "nextchunk", slice - 1);
      try (Mount other = volume.juiceFsWriter()) {
        Files.writeString(other.resolve("new"), "after!");
        assertThat(TestVolume.juicefs("info", other.resolve("new")).output())
            .contains(slice + "_0_6");
        assertThat(failureOf(old, "mkdir MOUNT/directory")).contains("Input/output error");
        await().until(() -> stagedSlices(cache).isEmpty());
      }
    }
    try (Mount other = volume.juiceFsWriter()) {
      assertThat(other.resolve("kept")).hasContent("in the backup");
      assertThat(other.resolve("new")).hasContent("after!");
    }
  }

  private static List<Long> stagedSlices(Path cache) {
    return Command.of(
            "find", cache, "-ignore_readdir_race", "-path", "*/rawstaging/*_*", "-printf", "%f\\n")
        .output()
        .lines()
        .map(name -> Long.valueOf(name.split("[-_]", -1)[1]))
        .sorted()
        .toList();
  }

  @Test
  void theHealthFollowsTheDirectoryTheSessionAndWhatRedisHolds() {
    try (var redis = new RedisServer()) {
      TestVolume own = volume.withMetaUrl(redis.newDatabase());
      backUp();
      Larder.command("load", own.metaUrl(), dump).output();
      TestVolume asUser = own.withMetaUrl(redis.asUser(own.metaUrl(), "mount", "~* +@all"));
      try (Mount whole = own.juiceFsWriter();
          Mount mount =
              Larder.mount(
                  asUser,
                  "--subdir=/set",
                  "--create-subdir",
                  "--heartbeat=1s",
                  "--metrics=" + address)) {
        whole.run("echo old >set/file; mv set old; mkdir set");
        awaitHealth("the directory '/set' was moved or replaced, and the mount shows the old one");
        assertThat(mount.run("cat file")).isEqualTo("old");
        whole.run("rmdir set; mv old set");
        awaitHealth("ok");

        RedisServer.call(own.metaUrl(), "ACL", "SETUSER", "mount", "-zadd");
        await()
            .untilAsserted(() -> assertThat(get("/readyz")).contains("session cannot be renewed"));
        RedisServer.call(own.metaUrl(), "ACL", "SETUSER", "mount", "+zadd");
        awaitHealth("ok");

        whole.run("rm -r set");
        awaitHealth("the directory '/set' was deleted while in use");

        RedisServer.call(own.metaUrl(), "FLUSHDB");
        awaitHealth("no longer holds a volume");
        RedisServer.call(
            own.metaUrl(),
            "SET",
            "setting",
            RedisServer.call(Larder.format().metaUrl(), "GET", "setting"));
        awaitHealth("now holds another volume");
      }
    }
  }

  @Test
  void aSealedMountSurvivesALoadThatBringsItsImageBack() {
    inVolume("mkdir set; seq 5000 >set/file");
    Larder.command("seal", volume.metaUrl(), "/set", "/v1").output();
    backUp();
    try (Mount image =
        Larder.mount(volume, "--sealed=/v1", "--heartbeat=1s", "--metrics=" + address)) {
      RedisServer.call(volume.metaUrl(), "FLUSHDB");
      awaitHealth("no longer holds a volume");
      restore();
      awaitHealth("ok");
      assertThat(image.run("tail -1 file")).isEqualTo("5000");

      Larder.command("image", "delete", volume.metaUrl(), "/v1").output();
      awaitHealth("the image '/v1' was deleted while in use");
    }
  }

  @Test
  void aReadOnlyMountOfTheLastReleaseIsCheckedOnceItIsUpgraded() {
    backUp();
    try (Mount old = Build.released().mount(volume, "--read-only");
        Mount upgraded = Larder.mountAt(old.root(), volume, "--read-only")) {
      assertThat(upgraded.run("ls")).isEmpty();

      restore();
      inVolume("touch theirs");

      assertThat(failureOf(upgraded, "ls MOUNT")).contains("Input/output error");
    }
  }
}

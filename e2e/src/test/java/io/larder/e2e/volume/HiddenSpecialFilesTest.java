package io.larder.e2e.volume;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Build;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.TestBucket;
import io.larder.testkit.TestVolume;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests the commands that talk to a mount, where a user's files hide its special ones. */
@Tag("long")
class HiddenSpecialFilesTest {
  /** Asserts that the warm-up caches the file, and that {@code stats} counts the read of it. */
  private static void assertCommandsWork(Mount mount) {
    Larder.command("warmup", mount.resolve("data")).output();
    assertThat(statsOfReading(mount)).containsPattern("local cache +[1-9]");
  }

  private static String statsOfReading(Mount mount) {
    Command.Result result =
        Larder.command("stats", mount.root(), "--", "cat", mount.resolve("data")).run();
    assertThat(result.out()).as(result.err()).isEqualTo("mine");
    return result.err();
  }

  @Test
  void onABucketAlsoDuringAnOutage() {
    TestBucket bucket = TestBucket.on(TestBucket.Server.SEAWEEDFS);
    List.of(".control", ".stats/inner", "data").forEach(key -> bucket.put(key, "mine"));
    try (FaultProxy proxy = bucket.proxy();
        Mount mount = Larder.mount(bucket, "", "--endpoint", proxy.url(), "--list-cache=1")) {
      Larder.command("warmup", mount.resolve("data")).output();
      assertThat(mount.run("cat .control .stats/inner")).isEqualTo("minemine");
      proxy.setRule(_ -> FaultProxy.Action.HOLD);
      assertCommandsWork(mount);
    }
  }

  @Test
  void onAVolumesDirectoryHoweverItIsMounted() {
    TestVolume volume = Larder.format();
    try (Mount writer = Larder.mount(volume)) {
      writer.run("mkdir -p d/.control; cd d; printf mine | tee .control/inner .stats data");
    }
    Larder.command("seal", volume.metaUrl(), "/d", "/image").output();
    for (String options :
        List.of("subdir=d", "subdir=d,read-only,watch", "sealed=/image", "subdir=d,fuse=jnr")) {
      try (Mount mount = Larder.mount(volume, "-o", options)) {
        assertThat(mount.run("cat .control/inner .stats")).as(options).isEqualTo("minemine");
        if (options.endsWith("jnr")) {
          assertThat(statsOfReading(mount)).containsPattern("object store +[1-9]");
        } else {
          assertCommandsWork(mount);
        }
        if (options.equals("subdir=d")) {
          assertThat(Larder.command("info", mount.resolve("data")).output()).contains("data");
        }
      }
    }
  }

  @Test
  void aServerOfTheLastReleaseIsReachedUnlessAFileIsInTheWay() {
    TestBucket bucket = TestBucket.on(TestBucket.Server.SEAWEEDFS);
    bucket.put("data", "mine");
    try (Mount old =
        Build.released()
            .mountAt(Machine.scratch("mount"), bucket, "", "-o", "list-cache=0,entry-cache=0")) {
      Larder.command("warmup", old.resolve("data")).output();
      assertThat(Larder.command("stats", old.root(), "--", "true").run().err())
          .contains("local cache");
      bucket.put(".control", "mine");
      assertThat(Larder.command("warmup", old.root()).run().err())
          .contains("too old", "a file named .control");
      assertThat(old.daemon().log()).doesNotContain("WARN", "ERROR");
    }
  }
}

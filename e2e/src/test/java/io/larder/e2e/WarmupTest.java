package io.larder.e2e;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** {@code larder warmup} and {@code larder hotspots}, with real processes. */
@Tag("long")
class WarmupTest {
  private static final int MIB = 1 << 20;

  /** Opening a volume reads a few bytes of the bucket. */
  private static final long NO_BLOCK = 4096;

  private static Command warm(GroupRig rig, Object... arguments) {
    return Larder.warmGroup(rig.volume(), arguments);
  }

  @Test
  void whatCannotFitFailsBeforeAnyDownloadUnlessAPartWillDo() {
    try (var rig = new GroupRig(60, MIB)) {
      Larder.atOnce(List.of("a", "b"), name -> rig.member(name, "--cache-size=20"));
      long before = rig.volume().bytesServed();

      Command.Result refused = warm(rig, "/").run();
      assertThat(refused.exitCode()).isEqualTo(1);
      assertThat(refused.err())
          .containsPattern(
              "nothing was fetched: [ab] needs \\S+ MiB, and has room for \\S+ MiB beside what is"
                  + " pinned; all together need 60.2 MiB of ");
      assertThat(rig.volume().bytesServed() - before).isLessThan(NO_BLOCK);

      String partial = warm(rig, "--allow-partial", "--pin=1h", "/").output();
      assertThat(partial)
          .matches("Cached 3[0-4].0 MiB of 60.0 MiB \\(5.%\\) in 60 files; the rest does not fit.");
      assertThat(warm(rig, "--check", "/").output())
          .startsWith("The cache has " + partial.substring(7, 15))
          .contains(" MiB on a", " MiB on b");
      assertThat(warm(rig, "/").run().err())
          .as("beside the pins")
          .containsPattern("has room for [2-4]\\.. MiB");

      assertThat(warm(rig, "--evict", "/").output()).isEqualTo("Evicted 60 files.");
      assertThat(warm(rig, "--check", "/").output())
          .startsWith("The cache has 0 B of 60.0 MiB (0%)");
    }
  }

  @Test
  void aWarmUpStartsAgainAfterAnOutageOfRedisTheGroupOrTheStoreButNotAfterAMistake() {
    try (var rig = new GroupRig(3, MIB);
        var redis = new FaultProxy(rig.volume().metaUrl());
        FaultProxy store = rig.volume().s3Proxy()) {
      assertThat(warm(rig, "--outage-timeout=1s", "/").run().err())
          .containsOnlyOnce("trying again: ")
          .endsWith("larder: the cache group 'gpu' has no members\n");

      redis.setRule(_ -> FaultProxy.Fate.CUT);
      Daemon patient =
          Larder.warmGroup(
                  rig.volume().at(redis.url()), "--outage-timeout=1h", "--progress-id=p", "/")
              .start()
              .untilLogged("trying again: cannot reach Redis");
      redis.setRule(_ -> FaultProxy.Fate.PASS);
      patient.untilLogged("trying again: the cache group 'gpu' has no members");
      assertThat(RedisServer.call(rig.volume().metaUrl(), "GET", "larder:v1:warmup:p"))
          .contains("GroupUnavailable");

      store.setRule(sent -> sent.contains("/chunks/") ? FaultProxy.Fate.CUT : FaultProxy.Fate.PASS);
      rig.member("a", "--bucket", store.url(), "--io-retries=0");
      patient.untilLogged("trying again: only 0 B of 3.0 MiB is cached");
      store.setRule(_ -> FaultProxy.Fate.PASS);

      assertThat(patient.awaitExit()).as(patient::log).isZero();
      assertThat(patient.log()).contains("Cached 3.0 MiB in 3 files.");
      assertThat(warm(rig, "--outage-timeout=1h", "/absent").run().err())
          .contains("'/absent' does not exist")
          .doesNotContain("trying again");
    }
  }

  @Test
  void globsAndExclusionsPickEachFileOnce() {
    try (Mount mount = Larder.mount(Larder.format())) {
      Command.script(
              "mkdir -p a/x a/y/deep b; for f in a/1.tar a/x/2.tar a/x/3.tmp a/y/deep/4.tar"
                  + " a/y/5.txt b/6.tar 'b/[odd].tar' 'b/7,8'; do echo >\"$f\"; done")
          .in(mount.root())
          .output();
      Map<List<String>, Integer> files =
          Map.of(
              List.of("a/*/*.tar"), 1,
              List.of("**/*.tar"), 5,
              List.of("a/*"), 5,
              List.of("b/[odd].tar", "b/7,*"), 2,
              List.of("{a/x,b}/*.tar"), 3,
              List.of("a/x", "a/**/*.tar", "a/x/2.tar", "./a/x/"), 4,
              List.of("--exclude=*.tmp", "--exclude=/a/y", "."), 5);

      Larder.atOnce(
          List.copyOf(files.keySet()),
          arguments ->
              assertThat(Larder.command("warmup", arguments).in(mount.root()).output())
                  .as("%s", arguments)
                  .containsPattern(" in " + files.get(arguments) + " files?\\.$"));
      assertThat(Larder.command("warmup", "a", "a/*.zip").in(mount.root()).run().err())
          .contains("'/a/*.zip' matches nothing in the volume");
    }
  }

  @Test
  void aHigherPriorityGoesFirstAndACancelledWarmUpResumesWithNoSecondDownload() {
    try (var rig = new GroupRig(40, MIB)) {
      rig.member("a");
      long before = rig.volume().bytesServed();

      Daemon slow = warm(rig, "-c1", "--download-limit=4", "/").start();
      slow.until(
          () ->
              slow.log().matches("(?s).* MiB of 40.0 MiB \\(\\d+%\\), \\S+ .iB/s, \\d+ s left.*"));
      Daemon behind = warm(rig, "/f0").start().untilLogged("Waiting for another warm-up");
      assertThat(warm(rig, "--priority=1", "/f1*").output())
          .isEqualTo("Cached 11.0 MiB in 11 files.");
      assertThat(List.of(slow, behind)).allMatch(other -> other.handle().isAlive());

      slow.close();
      assertThat(behind.awaitExit()).isZero();
      warm(rig, "/").output();
      assertThat(rig.volume().bytesServed() - before)
          .isBetween(rig.bytes(), rig.bytes() + NO_BLOCK);
    }
  }

  @Test
  void pinnedDataOutlastsAScanOfFiveTimesTheCacheAndAnotherPinsRelease() {
    try (var rig = new GroupRig(170, MIB)) {
      rig.member("a", "--cache-size=32", "--cache-eviction=lru");
      warm(rig, "--pin=1h", "/f?").output();
      warm(rig, "--pin=1h", "/f0", "/f1", "/f10").output();
      assertThat(warm(rig, "--pin=0", "/f10", "/f0", "/f1").output())
          .isEqualTo("Released the pin.");
      await().until(() -> rig.reports().get("a").get("pinnedBytes").getAsLong() / MIB == 10);

      rig.readAll(rig.client(Larder.UNHURRIED));

      assertThat(warm(rig, "--check", "/f?").output()).contains("10.0 MiB of 10.0 MiB (100%)");
      assertThat(warm(rig, "--check", "/f10").output()).contains("(0%)");
    }
  }

  @Test
  void aFailingDiskFailsTheWarmUpWithTheFilesThatItCost() {
    try (var rig = new GroupRig(3, MIB)) {
      Path disk = Machine.disk(64);
      rig.member("a", "--cache-dir", disk);
      warm(rig, "/f0").output();
      Command.script("chattr +i \"$1\"/*/tmp", disk).output();

      Command.Result result = warm(rig, "/").run();

      assertThat(result.exitCode()).isEqualTo(1);
      assertThat(result.err())
          .contains(
              "only 1.0 MiB of 3.0 MiB is cached",
              "cannot warm '/f1'",
              "cannot warm '/f2'",
              "the cache disk is failing");
    }
  }

  @Test
  void hotSpotsAreShownAndAnotherGroupTakesThemWithNoS3() {
    try (var rig = new GroupRig(0, 0)) {
      try (Mount writer = Larder.mount(rig.volume())) {
        Command.script(
                "mkdir -p set/hot set/warm cold; for f in set/hot/1 set/hot/2 set/warm/1"
                    + " set/warm/unread cold/1; do head -c 1M /dev/urandom >$f; done")
            .in(writer.root())
            .output();
      }
      rig.member("a");
      rig.member("b", "--cache-group=other", Larder.UNHURRIED);
      try (Mount client = Larder.client(rig.volume(), Larder.UNHURRIED)) {
        Command.script("cat set/hot/* set/warm/1 >/dev/null").in(client.root()).output();
      }
      String url = rig.volume().metaUrl();

      assertThat(Larder.command("hotspots", url).output())
          .matches(" *READ.*\n *2.0 MiB +/set/hot +gpu +20\\S+Z\n *\\S+ .iB +/set/warm +gpu +\\S+");
      assertThat(Larder.command("hotspots", "--cache-group=gpu", "--under=/", url).output())
          .matches(" *READ.*\n *3.0 MiB +/set +gpu +\\S+");
      assertThat(Larder.command("hotspots", "--cache-group=gpus", url).run().err())
          .contains("did you mean 'gpu'?");

      long before = rig.volume().bytesServed();
      assertThat(warm(rig, "--cache-group=other", "--from-group=gpu").output())
          .startsWith("Cached 3.0 MiB");
      assertThat(warm(rig, "--cache-group=other", "--check", "/").output())
          .contains("3.0 MiB of 5.0 MiB");
      assertThat(rig.volume().bytesServed() - before).isLessThan(NO_BLOCK);
    }
  }
}

package io.larder.e2e.group;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.GroupFixture;
import io.larder.e2e.support.Larder;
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

/** Tests {@code larder warmup} and {@code larder hotspots} with real processes. */
@Tag("long")
class WarmupTest {
  private static final int MIB = 1 << 20;

  /**
   * A limit for the bytes served when no block was downloaded. It is not zero, because opening a
   * volume reads a few bytes from the bucket.
   */
  private static final long LESS_THAN_A_BLOCK = 4096;

  private static Command warm(GroupFixture fixture, Object... arguments) {
    return Larder.warmGroup(fixture.volume(), arguments);
  }

  @Test
  void aWarmUpThatDoesNotFitFailsBeforeAnyDownloadUnlessPartialIsAllowed() {
    try (var fixture = new GroupFixture(60, MIB)) {
      Larder.inParallel(List.of("a", "b"), name -> fixture.member(name, "--cache-size=20"));
      long before = fixture.volume().bytesServed();

      Command.Result refused = warm(fixture, "/").run();
      assertThat(refused.exitCode()).isEqualTo(1);
      assertThat(refused.err())
          .containsPattern(
              "nothing was fetched: [ab] needs \\S+ MiB, and has room for \\S+ MiB beside what is"
                  + " pinned; all together need 60.2 MiB of ");
      assertThat(fixture.volume().bytesServed() - before).isLessThan(LESS_THAN_A_BLOCK);

      String partial = warm(fixture, "--allow-partial", "--pin=1h", "/").output();
      assertThat(partial)
          .matches("Cached 3[0-4].0 MiB of 60.0 MiB \\(5.%\\) in 60 files; the rest does not fit.");
      assertThat(warm(fixture, "--check", "/").output())
          .startsWith("The cache has " + partial.substring(7, 15))
          .contains(" MiB on a", " MiB on b");
      assertThat(warm(fixture, "/").run().err())
          .as("beside the pins")
          .containsPattern("has room for [2-4]\\.. MiB");

      assertThat(warm(fixture, "--evict", "/").output()).isEqualTo("Evicted 60 files.");
      assertThat(warm(fixture, "--check", "/").output())
          .startsWith("The cache has 0 B of 60.0 MiB (0%)");
    }
  }

  @Test
  void aWarmUpRetriesAfterAnOutageOfRedisTheGroupOrTheStoreButNotAfterAUserError() {
    try (var fixture = new GroupFixture(3, MIB);
        var redis = new FaultProxy(fixture.volume().metaUrl());
        FaultProxy store = fixture.volume().s3Proxy()) {
      assertThat(warm(fixture, "--outage-timeout=1s", "/").run().err())
          .containsOnlyOnce("trying again: ")
          .endsWith("larder: the cache group 'gpu' has no members\n");

      redis.setRule(_ -> FaultProxy.Action.CUT);
      Daemon retrying =
          Larder.warmGroup(
                  fixture.volume().withMetaUrl(redis.url()),
                  "--outage-timeout=1h",
                  "--progress-id=p",
                  "/")
              .start()
              .untilLogged("trying again: cannot reach Redis");
      redis.setRule(_ -> FaultProxy.Action.PASS);
      retrying.untilLogged("trying again: the cache group 'gpu' has no members");
      assertThat(RedisServer.call(fixture.volume().metaUrl(), "GET", "larder:v1:warmup:p"))
          .contains("GroupUnavailable");

      store.setRule(
          sent -> sent.contains("/chunks/") ? FaultProxy.Action.CUT : FaultProxy.Action.PASS);
      fixture.member("a", "--bucket", store.url(), "--io-retries=0");
      retrying.untilLogged("trying again: only 0 B of 3.0 MiB is cached");
      store.setRule(_ -> FaultProxy.Action.PASS);

      assertThat(retrying.awaitExit()).as(retrying::log).isZero();
      assertThat(retrying.log()).contains("Cached 3.0 MiB in 3 files.");
      assertThat(warm(fixture, "--outage-timeout=1h", "/absent").run().err())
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

      Larder.inParallel(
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
    try (var fixture = new GroupFixture(40, MIB)) {
      fixture.member("a");
      long before = fixture.volume().bytesServed();

      Daemon slow = warm(fixture, "-c1", "--download-limit=4", "/").start();
      slow.until(
          () ->
              slow.log().matches("(?s).* MiB of 40.0 MiB \\(\\d+%\\), \\S+ .iB/s, \\d+ s left.*"));
      Daemon queued = warm(fixture, "/f0").start().untilLogged("Waiting for another warm-up");
      assertThat(warm(fixture, "--priority=1", "/f1*").output())
          .isEqualTo("Cached 11.0 MiB in 11 files.");
      assertThat(List.of(slow, queued)).allMatch(other -> other.handle().isAlive());

      slow.close();
      assertThat(queued.awaitExit()).isZero();
      warm(fixture, "/").output();
      assertThat(fixture.volume().bytesServed() - before)
          .isBetween(fixture.bytes(), fixture.bytes() + LESS_THAN_A_BLOCK);
    }
  }

  @Test
  void pinnedDataSurvivesALargeScanAndTheReleaseOfAnOverlappingPin() {
    try (var fixture = new GroupFixture(170, MIB)) {
      fixture.member("a", "--cache-size=32", "--cache-eviction=lru");
      warm(fixture, "--pin=1h", "/f?").output();
      warm(fixture, "--pin=1h", "/f0", "/f1", "/f10").output();
      assertThat(warm(fixture, "--pin=0", "/f10", "/f0", "/f1").output())
          .isEqualTo("Released the pin.");
      await().until(() -> fixture.reports().get("a").get("pinnedBytes").getAsLong() / MIB == 10);

      fixture.readAll(fixture.client(Larder.LONG_GROUP_TIMEOUTS));

      assertThat(warm(fixture, "--check", "/f?").output()).contains("10.0 MiB of 10.0 MiB (100%)");
      assertThat(warm(fixture, "--check", "/f10").output()).contains("(0%)");
    }
  }

  @Test
  void aFailingDiskFailsTheWarmUpWhichListsTheAffectedFiles() {
    try (var fixture = new GroupFixture(3, MIB)) {
      Path disk = Machine.disk(64);
      fixture.member("a", "--cache-dir", disk);
      warm(fixture, "/f0").output();
      Command.script("chattr +i \"$1\"/*/tmp", disk).output();

      Command.Result result = warm(fixture, "/").run();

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
  void hotSpotsAreShownAndAnotherGroupCopiesThemWithoutS3() {
    try (var fixture = new GroupFixture(0, 0)) {
      try (Mount writer = Larder.mount(fixture.volume())) {
        Command.script(
                "mkdir -p set/hot set/warm cold; for f in set/hot/1 set/hot/2 set/warm/1"
                    + " set/warm/unread cold/1; do head -c 1M /dev/urandom >$f; done")
            .in(writer.root())
            .output();
      }
      fixture.member("a");
      fixture.member("b", "--cache-group=other", Larder.LONG_GROUP_TIMEOUTS);
      try (Mount client = Larder.groupClient(fixture.volume(), Larder.LONG_GROUP_TIMEOUTS)) {
        Command.script("cat set/hot/* set/warm/1 >/dev/null").in(client.root()).output();
      }
      String url = fixture.volume().metaUrl();

      assertThat(Larder.command("hotspots", url).output())
          .matches(" *READ.*\n *2.0 MiB +/set/hot +gpu +20\\S+Z\n *\\S+ .iB +/set/warm +gpu +\\S+");
      assertThat(Larder.command("hotspots", "--cache-group=gpu", "--under=/", url).output())
          .matches(" *READ.*\n *3.0 MiB +/set +gpu +\\S+");
      assertThat(Larder.command("hotspots", "--cache-group=gpus", url).run().err())
          .contains("did you mean 'gpu'?");

      long before = fixture.volume().bytesServed();
      assertThat(warm(fixture, "--cache-group=other", "--from-group=gpu").output())
          .startsWith("Cached 3.0 MiB");
      assertThat(warm(fixture, "--cache-group=other", "--check", "/").output())
          .contains("3.0 MiB of 5.0 MiB");
      assertThat(fixture.volume().bytesServed() - before).isLessThan(LESS_THAN_A_BLOCK);
    }
  }
}

package io.larder.e2e.recovery;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.e2e.support.VolumeAudit;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.FaultProxy.Action;
import io.larder.testkit.FaultyS3;
import io.larder.testkit.FaultyS3.Fault;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import java.time.LocalTime;
import java.time.ZoneOffset;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.TimeUnit;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

/**
 * Runs self-checking programs on a mount while its server is killed and its connections are cut at
 * random. hack/chaos.sh runs a longer version.
 */
@Tag("long")
class ChaosTest {
  private static final long SEED = Long.getLong("larder.chaos.seed", 1);
  private static final int KILLS = Integer.getInteger("larder.chaos.kills", 12);
  private static final int MAX_GAP_MILLIS = 1500;
  private static final int STEPS_PER_KILL = 17;
  private static final String TAKE_OVERS = "larder_fuse_takeovers_total";
  private static final Pattern SERVER_ENDED =
      Pattern.compile("the server of .* ended with code|the new server did not start");

  @Test
  @Timeout(value = 10, unit = TimeUnit.MINUTES)
  void noCallFailsAndNoByteIsWrong() throws InterruptedException {
    TestVolume volume =
        Larder.format("--trash-days=0", "--block-size=1M").withVariable("LARDER_JAVA_OPTS", "");
    var faults = new Random(SEED);
    try (var redis = new FaultProxy(volume.metaUrl());
        var s3 = new FaultyS3(volume);
        Mount target =
            Larder.mount(
                volume.withMetaUrl(redis.url()),
                "--bucket",
                s3.url(),
                "--cache-size=16",
                "--entry-cache=0",
                "--attr-cache=0");
        Mount observer = Larder.mount(volume, "--cache-size=0")) {
      var programs = new ChaosPrograms(target.root(), observer.root(), SEED, target.daemon()::log);
      assertThat(Larder.serverOf(target).info().commandLine().orElseThrow())
          .as("the server has the optimising compiler")
          .contains("-XX:+TieredCompilation")
          .doesNotContain("TieredStopAtLevel");
      redis.setRule(
          _ ->
              switch (faults.nextInt(400)) {
                case 0 -> Action.CUT;
                case 1 -> Action.LOSE_REPLY;
                default -> Action.PASS;
              });
      s3.setRule(
          _ ->
              switch (faults.nextInt(25)) {
                case 0 -> Fault.UNAVAILABLE;
                case 1 -> Fault.LOST_RESPONSE;
                default -> Fault.NONE;
              });
      programs.start();
      killRepeatedly(target, programs);
      programs.stopAndCheck();
      Map<String, Integer> steps = programs.steps();
      System.out.println("seed " + SEED + ", " + KILLS + " kills; steps: " + steps);
      for (String program : List.of("rename", "flock", "fcntl")) {
        assertThat(steps.get(program)).as(program).isGreaterThanOrEqualTo(STEPS_PER_KILL * KILLS);
      }
      await()
          .until(
              () ->
                  target.metric("larder_open_files") + target.metric("larder_write_buffered_bytes")
                      == 0);
      assertThat(target.daemon().log()).doesNotContain("ERROR", "did not start: the", "\tat ");
      assertThat(RedisServer.call(volume.metaUrl(), "KEYS", "lock*")).isEmpty();
    }
    VolumeAudit.assertConsistent(volume);
  }

  /**
   * Kills the server {@link #KILLS} times.
   *
   * <p>A new server needs a second or more for its first request to the bucket, and each step of
   * the rename and lock programs needs such a request. If all kills were timed, those programs
   * would hardly progress. So every second server lives until they have taken their steps, and the
   * others are killed while they start or soon after their first reply.
   */
  private static void killRepeatedly(Mount target, ChaosPrograms programs)
      throws InterruptedException {
    var random = new Random(SEED);
    long takeOvers = 0;
    int kills = 0;
    for (int round = 0; kills < KILLS && programs.haveNoFailures(); round++) {
      if (kills % 2 == 0) {
        programs.awaitSteps(2 * STEPS_PER_KILL);
      }
      killSoon(target, random);
      kills++;
      if (round % 3 == 0 && kills < KILLS) {
        killSoon(target, random);
        kills++;
        // A server counts its take-over just before it starts to serve, and this one may have been
        // killed before that.
        long counted = target.metric(TAKE_OVERS);
        assertThat(counted - takeOvers).as("take-overs by kill %d", kills).isBetween(1L, 2L);
        takeOvers = counted;
      } else {
        assertThat(target.metric(TAKE_OVERS))
            .as("take-overs after kill %d", kills)
            .isEqualTo(++takeOvers);
      }
      assertThat(target.daemon().log().lines().filter(SERVER_ENDED.asPredicate()))
          .as("the servers that have ended")
          .hasSize(kills);
      System.out.println(
          LocalTime.now(ZoneOffset.UTC)
              + ": "
              + kills
              + " kills, "
              + takeOvers
              + " take-overs; steps: "
              + programs.steps());
    }
  }

  private static void killSoon(Mount target, Random random) throws InterruptedException {
    Thread.sleep(random.nextInt(MAX_GAP_MILLIS));
    Larder.killServer(target);
  }
}

package io.larder.e2e;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.testkit.FaultProxy;
import io.larder.testkit.FaultProxy.Fate;
import io.larder.testkit.FaultyS3;
import io.larder.testkit.FaultyS3.Symptom;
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
 * Programs that check all they do, on a mount whose server is killed at random, as are its
 * connections. hack/chaos.sh runs the long form.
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
        Mount victim =
            Larder.mount(
                volume.at(redis.url()),
                "--bucket",
                s3.url(),
                "--cache-size=16",
                "--entry-cache=0",
                "--attr-cache=0");
        Mount witness = Larder.mount(volume, "--cache-size=0")) {
      var programs = new ChaosPrograms(victim.root(), witness.root(), SEED, victim.daemon()::log);
      assertThat(Larder.serverOf(victim).info().commandLine().orElseThrow())
          .as("the server has the optimising compiler")
          .contains("-XX:+TieredCompilation")
          .doesNotContain("TieredStopAtLevel");
      redis.setRule(
          _ ->
              switch (faults.nextInt(400)) {
                case 0 -> Fate.CUT;
                case 1 -> Fate.LOSE_REPLY;
                default -> Fate.PASS;
              });
      s3.setRule(
          _ ->
              switch (faults.nextInt(25)) {
                case 0 -> Symptom.UNAVAILABLE;
                case 1 -> Symptom.LOST_ANSWER;
                default -> Symptom.NONE;
              });
      programs.start();
      killRepeatedly(victim, programs);
      programs.stopAndCheck();
      Map<String, Integer> steps = programs.steps();
      System.out.println("seed " + SEED + ", " + KILLS + " kills; steps: " + steps);
      for (String program : List.of("rename", "flock", "fcntl")) {
        assertThat(steps.get(program)).as(program).isGreaterThanOrEqualTo(STEPS_PER_KILL * KILLS);
      }
      await()
          .until(
              () ->
                  victim.stat("larder_open_files") + victim.stat("larder_write_buffered_bytes")
                      == 0);
      assertThat(victim.daemon().log()).doesNotContain("ERROR", "did not start: the", "\tat ");
      assertThat(RedisServer.call(volume.metaUrl(), "KEYS", "lock*")).isEmpty();
    }
    Audit.assertConsistent(volume);
  }

  /**
   * A new server needs a second or more for its first request to the bucket, and each step of the
   * rename and lock programs needs one. So if all kills came by the clock, those programs would
   * hardly move. Every second server therefore lives until they have taken their steps, and the
   * others are killed as they start or soon after their first answer.
   */
  private static void killRepeatedly(Mount victim, ChaosPrograms programs)
      throws InterruptedException {
    var random = new Random(SEED);
    long takeOvers = 0;
    int kills = 0;
    for (int round = 0; kills < KILLS && programs.areWell(); round++) {
      if (kills % 2 == 0) {
        programs.awaitSteps(2 * STEPS_PER_KILL);
      }
      killSoon(victim, random);
      kills++;
      if (round % 3 == 0 && kills < KILLS) {
        killSoon(victim, random);
        kills++;
        // A server counts itself just before it serves, and this one may not have got that far.
        long counted = victim.stat(TAKE_OVERS);
        assertThat(counted - takeOvers).as("take-overs by kill %d", kills).isBetween(1L, 2L);
        takeOvers = counted;
      } else {
        assertThat(victim.stat(TAKE_OVERS))
            .as("take-overs after kill %d", kills)
            .isEqualTo(++takeOvers);
      }
      assertThat(victim.daemon().log().lines().filter(SERVER_ENDED.asPredicate()))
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

  private static void killSoon(Mount victim, Random random) throws InterruptedException {
    Thread.sleep(random.nextInt(MAX_GAP_MILLIS));
    Larder.killServer(victim);
  }
}

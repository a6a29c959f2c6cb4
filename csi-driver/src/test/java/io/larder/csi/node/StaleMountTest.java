package io.larder.csi.node;

import static java.time.Duration.ofMinutes;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.metrics.Staleness;
import io.larder.handover.CheckResult;
import io.larder.handover.ServerReport;
import java.util.Map;
import java.util.concurrent.Future;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** Tests what the node plugin does with a mount that no longer shows what a new one would. */
class StaleMountTest {
  private static final Staleness RESTORED = Staleness.OF_RESTORED_VOLUME;
  private static final String ADVICE =
      RESTORED.message() + "; its pods get errors until they are made anew";

  @AutoClose private final TestNode node = new TestNode();
  private final FakeFdStore.Server old = node.publishWithServer(node.request("old"));

  private String annotationOf(String pod) {
    return node.pod(pod).getMetadata().getAnnotations().get("larder.io/health");
  }

  private String deviceOf(String pod) {
    return node.kernel.mountsAt(node.target(pod)).getFirst().device();
  }

  @Test
  void aStaleMountSaysSoEverywhereAndKeepsItsPodUntilItsUsersHaveGone() {
    old.reportStale(RESTORED);
    node.clock.advance(ofSeconds(1));

    assertThat(annotationOf(old.pod)).isEqualTo("stale: " + RESTORED.message());
    assertThat(node.health("old")).containsExactly("MountStale: " + ADVICE);
    assertThat(node.api.events("old"))
        .singleElement()
        .asString()
        .contains("MountStale")
        .endsWith(ADVICE);
    assertThat(node.api.events("data")).singleElement().asString().endsWith(ADVICE);

    FakeFdStore.Server fresh = node.publishWithServer(node.request("new"));
    assertThat(node.health("new")).isEmpty();
    node.unpublish("old");
    node.clock.advance(ofSeconds(22));
    assertThat(node.mountPodNames()).containsExactly(fresh.pod);
  }

  @ParameterizedTest
  @EnumSource(names = {"STALE", "UNKNOWN"})
  void aMountThatHasReportedNothingYetIsCheckedForEachNewPod(CheckResult.Verdict verdict) {
    assertThat(node.publish(node.request("before"))).isEqualTo("OK");
    old.checkResult = new CheckResult(verdict, "because");

    node.publishWithServer(node.request("after"));
    assertThat(node.publish(node.request("later"))).isEqualTo("OK");

    assertThat(deviceOf("before")).isEqualTo(deviceOf("old"));
    assertThat(deviceOf("later")).isEqualTo(deviceOf("after")).isNotEqualTo(deviceOf("old"));
    assertThat(node.publish(node.request("old"))).as("a repeated call").isEqualTo("OK");
  }

  @Test
  void aNewPodWaitsWhileItsMountCannotBeChecked() {
    old.checkResult = new CheckResult(CheckResult.Verdict.UNREACHABLE, "cannot reach Redis");
    assertThat(node.publish(node.request("new")))
        .startsWith("UNAVAILABLE")
        .endsWith("cannot be checked: cannot reach Redis");

    old.checkResult = null;
    Future<?> call = node.beginPublish(node.request("new"));
    node.clock.advance(ofSeconds(21));
    assertThat(TestNode.outcome(call)).startsWith("UNAVAILABLE").endsWith("does not answer");

    old.checkResult = CheckResult.CURRENT;
    assertThat(node.publish(node.request("new"))).isEqualTo("OK");
    assertThat(node.mountPodNames()).containsExactly(old.pod);
  }

  @Test
  void aNewPodNeverGetsAMountOfTheSecretsEarlierAddress() {
    node.setSecretKey("rotated");
    assertThat(node.publish(node.request("same"))).isEqualTo("OK");
    node.api.secret("data", Map.of("metaurl", "redis://127.0.0.1:1/1"));
    Future<?> call = node.beginPublish(node.request("new"));

    assertThat(TestNode.outcome(call)).isEqualTo("waiting");
    assertThat(node.mountDirectories()).hasSize(2);
  }

  @Test
  void aMountWhoseRedisGetsItsStateBackRecovers() {
    old.reportStale(new Staleness(Staleness.EMPTY, "Redis no longer holds a volume"));
    node.clock.advance(ofSeconds(1));
    assertThat(node.api.events("old").getLast())
        .endsWith("restore the volume, and then make them anew");

    old.reportStale(null);
    node.clock.advance(ofSeconds(1));

    assertThat(annotationOf(old.pod)).isEqualTo("ok");
    assertThat(node.api.events("old").getLast()).endsWith("is no longer stale");
    assertThat(node.publish(node.request("new"))).isEqualTo("OK");
  }

  @Test
  void aStaleMountIsNotUpgradedAndDoesNotHoldUpTheUpdate() {
    old.reportStale(RESTORED);
    node.restartPlugin("larder:2");
    node.reconnect(old);
    node.clock.advance(ofMinutes(1));

    assertThat(node.readiness()).isEqualTo("ready");
    assertThat(node.mountPodNames()).containsExactly(old.pod);
  }

  @Test
  void aMountThatNoServerCanTakeOverEndsAtOnce() {
    old.exit();
    node.clock.advance(ofSeconds(1));
    Future<?> call = node.beginPublish(node.request("new"));
    node.connect(node.onlyPodExcept(old.pod))
        .reportPhase(ServerReport.Phase.FAILED, RESTORED.asFailure().getMessage())
        .exit();
    node.clock.advance(ofSeconds(1));

    assertThat(node.api.events("old").getLast()).contains("MountLost").endsWith(RESTORED.message());
    node.connect(node.onlyPodExcept()).serve();
    node.clock.advance(ofSeconds(1));
    assertThat(TestNode.outcome(call)).isEqualTo("OK");
  }
}

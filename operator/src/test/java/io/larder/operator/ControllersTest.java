package io.larder.operator;

import static io.larder.operator.TestOperator.condition;
import static java.time.Duration.ofHours;
import static java.time.Duration.ofMillis;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodSchedulingGate;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.larder.base.Json;
import io.larder.base.metrics.Metrics;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.WarmupJob;
import io.larder.mockapi.MockApiServer;
import io.larder.simulation.ManualEnvironment;
import io.larder.testkit.Await;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import org.awaitility.core.ThrowingRunnable;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** The leader as it really runs, with the SDK's watches, for the namespace {@code ml} alone. */
class ControllersTest {
  @AutoClose private final TestOperator cluster = new TestOperator();
  private final MockApiServer api = cluster.api;
  private final Metrics metrics = new Metrics();
  private final List<String> reasonsToRestart = new CopyOnWriteArrayList<>();

  private final Controllers controllers =
      new Controllers(
          cluster.clock,
          api.client(),
          MockApiServer.installation("larder:1", cluster.scratch, "ml"),
          metrics,
          reasonsToRestart::add);

  @AfterEach
  void stop() {
    controllers.close();
  }

  /** Waits for the watches. The clock stands still meanwhile. */
  private static void eventually(ThrowingRunnable assertion) {
    Await.await().pollDelay(Duration.ZERO).pollInterval(ofMillis(20)).untilAsserted(assertion);
  }

  /** Gates are reviewed each second, in caches that lag behind the API server. */
  private void afterSomeRounds(ThrowingRunnable assertion) {
    eventually(
        () -> {
          cluster.clock.advance(ofSeconds(1));
          assertion.run();
        });
  }

  private void gatedPod(String name, String metadata) {
    api.create(
        Pod.class,
        name,
        "metadata: {"
            + metadata
            + "}, spec: {schedulingGates: [{name: example.com/quota}, {name:"
            + " warmup.larder.io/epochs}]}");
  }

  private static String ownedBy(String uid) {
    return "ownerReferences: [{apiVersion: batch/v1, kind: Job, name: train, controller: true, uid:"
        + " "
        + uid
        + "}]";
  }

  private List<String> gatesOf(String pod) {
    return api.get(Pod.class, pod).getSpec().getSchedulingGates().stream()
        .map(PodSchedulingGate::getName)
        .toList();
  }

  @Test
  void resourcesMayComeInAnyOrderAndOtherNamespacesAreLeftAlone() {
    api.create(FileSystem.class, "elsewhere/data", "spec: {embedded: {}}");
    api.create(WarmupJob.class, "epochs", "spec: {cacheGroup: gpu, paths: [/]}");
    eventually(
        () ->
            assertThat(condition(api.get(WarmupJob.class, "epochs"), "Complete"))
                .startsWith("False CacheGroupMissing"));
    api.create(CacheGroup.class, "gpu", "spec: {fileSystem: data, cache: {size: 1Gi}}");
    eventually(
        () ->
            assertThat(condition(api.get(CacheGroup.class, "gpu"), "Ready"))
                .isEqualTo(
                    "False FileSystemMissing: there is no FileSystem 'data' in this namespace"));

    api.fileSystem("data", cluster.newVolume());

    eventually(() -> assertThat(api.names(StatefulSet.class)).containsExactly("gpu-cache"));
    eventually(
        () ->
            assertThat(condition(api.get(WarmupJob.class, "epochs"), "Complete"))
                .contains("0 of 1 members are ready"));
    assertThat(api.get(FileSystem.class, "data").getFinalizers())
        .containsExactly("larder.io/in-use");
    assertThat(api.get(FileSystem.class, "elsewhere/data").getStatus()).isNull();
    assertThat(metrics.render())
        .contains(
            "larder_operator_reconciliations_total{kind=\"CacheGroup\"",
            "larder_operator_reconcile_duration_seconds_count{kind=\"FileSystem\"}");

    api.delete(CacheGroup.class, "gpu");
    api.delete(FileSystem.class, "data");
    eventually(() -> assertThat(api.get(FileSystem.class, "data")).isNull());
  }

  @Test
  void aGateOpensWhenItsWarmUpIsCompleteAndForARetryAfterThatHasGone() {
    gatedPod("first", ownedBy("job-1"));
    afterSomeRounds(
        () ->
            assertThat(api.events("first")).singleElement().asString().startsWith("WarmupMissing"));

    api.create(
        CacheGroup.class,
        "gpu",
        "spec: {fileSystem: data, mode: Mixed, nodeSelector: {pool: gpu}, cache: {size: 1Gi}}");
    api.create(WarmupJob.class, "epochs", "spec: {cacheGroup: gpu, paths: [/]}");
    afterSomeRounds(
        () ->
            assertThat(api.events("first").getLast())
                .startsWith("WaitingForWarmup")
                .contains("there is no FileSystem"));
    assertThat(gatesOf("first")).hasSize(2);

    api.patchStatus(
        WarmupJob.class,
        "epochs",
        "phase: Complete, runs: {active: null}, conditions: [{type: Complete, status: 'True',"
            + " reason: Complete, message: done}]");
    afterSomeRounds(() -> assertThat(gatesOf("first")).containsExactly("example.com/quota"));
    assertThat(Json.write(api.get(Pod.class, "first").getSpec().getAffinity()))
        .contains("preferredDuringScheduling", "\"key\":\"pool\"");

    api.delete(WarmupJob.class, "epochs");
    eventually(() -> assertThat(metrics.render()).doesNotContain("\"epochs\""));
    gatedPod("retry", ownedBy("job-1"));
    gatedPod("stranger", ownedBy("job-2"));
    afterSomeRounds(
        () ->
            assertThat(api.events("stranger"))
                .singleElement()
                .asString()
                .startsWith("WarmupMissing"));

    assertThat(gatesOf("retry")).containsExactly("example.com/quota");
    assertThat(api.events("retry").getLast())
        .endsWith("was complete for an earlier pod of this owner");
    assertThat(gatesOf("stranger")).hasSize(2);
  }

  @Test
  void aGateOpensAtThePodsTimeoutAndItsEventIsRepeatedEachHalfHour() {
    gatedPod("timed", "annotations: {larder.io/warmup-timeout: 2h}");
    afterSomeRounds(() -> assertThat(api.events("timed")).hasSize(1));
    cluster.clock.advance(ofSeconds(5));
    assertThat(api.events("timed")).hasSize(1);

    cluster.clock.jump(
        Duration.between(
            cluster.clock.now(), ManualEnvironment.START.plus(ofHours(2)).minusSeconds(1)));
    cluster.clock.settle();
    assertThat(api.events("timed")).hasSize(2);
    assertThat(gatesOf("timed")).hasSize(2);
    cluster.clock.advance(ofSeconds(1));

    assertThat(gatesOf("timed")).containsExactly("example.com/quota");
    assertThat(api.events("timed").getLast()).startsWith("WarmupTimedOut: going ahead after 2h");
  }

  @Test
  void theOperatorGivesUpOnlyWhenTwoListingsShowAChangeThatNoWatchHasBrought() {
    api.create(CacheGroup.class, "seen", "spec: {fileSystem: data, cache: {size: 1Gi}}");
    eventually(() -> assertThat(api.get(CacheGroup.class, "seen").getStatus()).isNotNull());
    cluster.clock.advance(ofSeconds(30));
    api.whileForbidden("GET .*/cachegroups", () -> cluster.clock.advance(ofSeconds(30)));

    api.createUnannounced(
        CacheGroup.class, "missed", "spec: {fileSystem: data, cache: {size: 1Gi}}");
    cluster.clock.advance(ofSeconds(29));
    assertThat(reasonsToRestart).isEmpty();
    cluster.clock.advance(ofSeconds(1));

    assertThat(reasonsToRestart).containsExactly("a watch has fallen silent");
  }
}

package io.larder.operator;

import static io.larder.operator.TestOperator.condition;
import static java.time.Duration.ofHours;
import static java.time.Duration.ofMillis;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodSchedulingGate;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.fabric8.kubernetes.api.model.apps.StatefulSetSpec;
import io.fabric8.kubernetes.api.model.coordination.v1.Lease;
import io.fabric8.kubernetes.client.CustomResource;
import io.larder.base.Json;
import io.larder.base.metrics.Metrics;
import io.larder.crds.CacheGroup;
import io.larder.crds.Dataset;
import io.larder.crds.FileSystem;
import io.larder.crds.Observed;
import io.larder.crds.Restore;
import io.larder.crds.WarmupJob;
import io.larder.group.membership.Member;
import io.larder.mockapi.MockApiServer;
import io.larder.simulation.ManualEnvironment;
import io.larder.testkit.Await;
import io.larder.testkit.RedisServer;
import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Function;
import org.awaitility.core.ThrowingRunnable;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Runs the controllers as in production, with the SDK's events, retries and leader election, for
 * the namespaces {@code ml} and {@code other}.
 */
@Tag("slow")
class ControllersTest {
  @AutoClose private final TestOperator cluster = new TestOperator();
  private final MockApiServer api = cluster.api;
  private final Metrics metrics = new Metrics();
  private final List<String> reasonsToRestart = new CopyOnWriteArrayList<>();

  private final Controllers controllers = newReplica("first", metrics);

  private Controllers newReplica(String podName, Metrics replicaMetrics) {
    return new Controllers(
        cluster.clock,
        api.client(),
        MockApiServer.installation("larder:1", cluster.scratch, "ml", "other"),
        podName,
        replicaMetrics,
        reasonsToRestart::add);
  }

  @BeforeEach
  void start() {
    assertThat(controllers.healthProblem()).isPresent();
    controllers.start();
    eventually(() -> assertThat(metrics.render()).contains("larder_operator_leader 1"));
  }

  @AfterEach
  void stop() {
    controllers.close();
  }

  private void awaitCondition(
      Class<? extends CustomResource<?, ? extends Observed>> kind,
      String name,
      String type,
      String start) {
    eventually(() -> assertThat(condition(api.get(kind, name), type)).startsWith(start));
  }

  /**
   * Creates the FileSystem {@code data} and the group {@code gpu}, whose one member is in Redis.
   */
  private void createGroup() {
    Map<String, String> secret = cluster.newVolume();
    api.fileSystem("data", secret);
    awaitCondition(FileSystem.class, "data", "Ready", "True");
    var member = new Member("gpu-cache-0.ml", "127.0.0.1", 7640, 1, 1, "", "", 0, "", "b0");
    String keys = "larder:v1:group:gpu:";
    RedisServer.call(
        secret.get("metaurl"), "HSET", keys + "members", member.id(), Json.write(member));
    RedisServer.call(secret.get("metaurl"), "ZADD", keys + "seen", Long.MAX_VALUE, member.id());
    api.create(CacheGroup.class, "gpu", "spec: {fileSystem: data, cache: {size: 1Gi}}");
    awaitCondition(CacheGroup.class, "gpu", "Ready", "False MembersStarting: 0 of 1");
  }

  private void runMemberPod() {
    api.create(
        Pod.class,
        "gpu-cache-0",
        "metadata: {labels: %s}, status: {podIP: 127.0.0.1, conditions: [{type: Ready, status: 'True'}]}"
            .formatted(
                Json.write(api.get(StatefulSet.class, "gpu-cache").getMetadata().getLabels())));
  }

  private void finishRollout() {
    api.patchStatus(StatefulSet.class, "gpu-cache", "observedGeneration: 1, updatedReplicas: 1");
  }

  /** The clock does not move, so no probe runs and only an informer can wake the reconciler. */
  @Test
  void aChangeToAPodOrAStatefulSetWakesTheReconcilerWithoutPolling() {
    createGroup();
    List<String> requests =
        api.requestsDuring(
            () -> {
              runMemberPod();
              awaitCondition(CacheGroup.class, "gpu", "Ready", "False Updating");
              finishRollout();
              awaitCondition(CacheGroup.class, "gpu", "Ready", "True");
              api.delete(Pod.class, "gpu-cache-0");
              awaitCondition(CacheGroup.class, "gpu", "Ready", "False MembersStarting");
            });
    assertThat(requests)
        .noneMatch(request -> request.matches("GET .*/(pods|statefulsets|secrets/.*)"));

    api.patch(StatefulSet.class, "gpu-cache", "spec: {replicas: 0}");
    eventually(
        () -> assertThat(api.get(StatefulSet.class, "gpu-cache").getSpec().getReplicas()).isOne());
    api.delete(StatefulSet.class, "gpu-cache");
    eventually(() -> assertThat(api.names(StatefulSet.class)).containsExactly("gpu-cache"));
    assertThat(api.get(StatefulSet.class, "gpu-cache").getMetadata().getAnnotations())
        .containsOnlyKeys("larder.io/rollout");
  }

  @Test
  void moreHungProbesThanThereAreThreadsDoNotDelayAnotherFileSystem() throws IOException {
    int count = 40;
    try (var redis = new HungRedis()) {
      api.secret("silent", Map.of("metaurl", redis.url()));
      for (int i = 0; i < count; i++) {
        api.create(FileSystem.class, "hung-" + i, "spec: {secretRef: {name: silent}}");
      }
      redis.awaitConnections(count);
      api.fileSystem("data", cluster.newVolume());
      awaitCondition(FileSystem.class, "data", "Ready", "True");
      assertThat(api.list(FileSystem.class))
          .filteredOn(fileSystem -> fileSystem.getStatus() == null)
          .as("those whose probes still hang")
          .hasSize(count);
    }
  }

  @Test
  void aRedisThatHangsHoldsUpNoChangeOfAGroupButAScaleDown() throws IOException {
    createGroup();
    try (var redis = new HungRedis()) {
      api.secret("data", Map.of("metaurl", redis.url()));
      api.patch(CacheGroup.class, "gpu", "spec: {drainTimeoutSeconds: 600}");
      redis.awaitConnections(1);
      Function<String, StatefulSetSpec> change =
          spec -> {
            api.patch(CacheGroup.class, "gpu", "spec: {replicas: " + spec + "}");
            String port = "--group-port=" + api.get(CacheGroup.class, "gpu").getSpec().port();
            eventually(
                () ->
                    assertThat(Json.write(api.get(StatefulSet.class, "gpu-cache"))).contains(port));
            return api.get(StatefulSet.class, "gpu-cache").getSpec();
          };

      assertThat(change.apply("3, port: 7001").getReplicas()).isEqualTo(3);
      assertThat(change.apply("2, port: 7002").getReplicas()).isEqualTo(3);
      assertThat(api.get(CacheGroup.class, "gpu").getStatus().observedGeneration())
          .as("the probe still hangs")
          .isOne();
    }
  }

  /** Each WarmupJob is complete and pinned, so that an edit or a deletion must reach its Redis. */
  @Test
  void morePinsOnAHungRedisThanThereAreThreadsDoNotDelayAnotherTenant() throws IOException {
    int count = 72;
    try (var redis = new HungRedis()) {
      api.fileSystem("hung", Map.of("metaurl", redis.url()));
      redis.awaitConnections(1);
      api.create(CacheGroup.class, "gpu", "spec: {fileSystem: hung, cache: {size: 1Gi}}");
      Instant now = cluster.clock.now();
      for (int i = 0; i < count; i++) {
        api.create(
            WarmupJob.class,
            "pinned-" + i,
            "spec: {cacheGroup: gpu, paths: [/], pin: 1h, suspend: true}");
      }
      for (int i = 0; i < count; i++) {
        String name = "pinned-" + i;
        awaitCondition(WarmupJob.class, name, "Complete", "False Suspended");
        api.patchStatus(
            WarmupJob.class,
            name,
            "phase: Complete, pinnedUntil: '%s', runs: {active: null, completionTime: '%s'}, conditions: [{type: Complete, status: 'True', reason: Complete, message: done}]"
                .formatted(now.plus(ofHours(1)), now));
        if (i % 2 == 0) {
          api.delete(WarmupJob.class, name);
        } else {
          api.patch(WarmupJob.class, name, "spec: {pin: 3h}");
        }
        redis.awaitConnections(i + 2);
      }

      api.create(WarmupJob.class, "other/epochs", "spec: {cacheGroup: gpu, paths: [/]}");
      awaitCondition(WarmupJob.class, "other/epochs", "Complete", "False");
      api.fileSystem("data", cluster.newVolume());
      awaitCondition(FileSystem.class, "data", "Ready", "True");
      assertThat(api.names(WarmupJob.class)).as("no pin has been released yet").hasSize(count + 1);
    }
  }

  @Test
  void aProbeThatCannotReadItsSecretIsCountedAndShownButDoesNotClearReady() {
    createGroup();
    runMemberPod();
    finishRollout();
    awaitCondition(CacheGroup.class, "gpu", "Ready", "True");
    api.whileForbidden(
        ".*/secrets/.*",
        () -> {
          cluster.clock.advance(ofSeconds(15));
          awaitCondition(FileSystem.class, "data", "Stalled", "True ApiError: forbidden");
          awaitCondition(CacheGroup.class, "gpu", "Stalled", "True ApiError: forbidden");
          assertThat(condition(api.get(FileSystem.class, "data"), "Ready")).startsWith("True");
          assertThat(condition(api.get(CacheGroup.class, "gpu"), "Ready")).startsWith("True");
          eventually(
              () ->
                  assertThat(metrics.render())
                      .contains(
                          "larder_operator_reconciliations_total{kind=\"FileSystem\",result=\"failed\"}"));
        });
    advanceUntil(
        () ->
            assertThat(
                    List.of(
                        condition(api.get(FileSystem.class, "data"), "Stalled"),
                        condition(api.get(CacheGroup.class, "gpu"), "Stalled")))
                .containsOnly("none"));
    assertThat(api.events("data"))
        .map(event -> event.split(":", -1)[0])
        .containsExactly("Ready", "ApiError");
  }

  /** The clock does not move and no object changes, so only the SDK's retry can succeed. */
  @Test
  void aWriteThatTheApiServerRefusesIsShownAndRetried() {
    api.whileForbidden(
        "PATCH .*/services/.*",
        () -> {
          api.create(FileSystem.class, "data", "spec: {embedded: {}}");
          awaitCondition(FileSystem.class, "data", "Ready", "False ApiError: forbidden");
        });
    awaitCondition(FileSystem.class, "data", "Ready", "False ServersStarting");
  }

  @Test
  void aStandbyDoesNothingUntilTheLeaderReleasesTheLease() {
    var standbyMetrics = new Metrics();
    try (Controllers standby = newReplica("second", standbyMetrics)) {
      standby.start();
      createGroup();
      assertThat(standby.healthProblem()).isEmpty();
      assertThat(standbyMetrics.render())
          .contains("larder_operator_leader 0")
          .doesNotContain("larder_operator_reconciliations_total{");
      assertThat(api.get(Lease.class, "larder/larder-operator").getSpec().getHolderIdentity())
          .isEqualTo("first");
      Long generation = api.get(StatefulSet.class, "gpu-cache").getMetadata().getGeneration();

      controllers.close();
      assertThat(api.get(Lease.class, "larder/larder-operator").getSpec().getHolderIdentity())
          .isNotEqualTo("first");
      runMemberPod();
      awaitCondition(CacheGroup.class, "gpu", "Ready", "False Updating");
      assertThat(api.get(StatefulSet.class, "gpu-cache").getMetadata().getGeneration())
          .as("the new leader restarts no pod")
          .isEqualTo(generation);
    }
    assertThat(reasonsToRestart).isEmpty();
  }

  /** Waits for events to arrive, without moving the clock. */
  private static void eventually(ThrowingRunnable assertion) {
    Await.await().pollDelay(Duration.ZERO).pollInterval(ofMillis(20)).untilAsserted(assertion);
  }

  /**
   * Moves the clock a second at a time until the assertion passes. Gates and probes run on the
   * clock, and see caches that lag behind the API server.
   */
  private void advanceUntil(ThrowingRunnable assertion) {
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
    advanceUntil(
        () ->
            assertThat(api.events("first")).singleElement().asString().startsWith("WarmupMissing"));

    api.create(
        CacheGroup.class,
        "gpu",
        "spec: {fileSystem: data, mode: Mixed, nodeSelector: {pool: gpu}, cache: {size: 1Gi}}");
    api.create(WarmupJob.class, "epochs", "spec: {cacheGroup: gpu, paths: [/]}");
    advanceUntil(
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
    advanceUntil(() -> assertThat(gatesOf("first")).containsExactly("example.com/quota"));
    assertThat(Json.write(api.get(Pod.class, "first").getSpec().getAffinity()))
        .contains("preferredDuringScheduling", "\"key\":\"pool\"");

    api.delete(WarmupJob.class, "epochs");
    eventually(() -> assertThat(metrics.render()).doesNotContain("\"epochs\""));
    gatedPod("retry", ownedBy("job-1"));
    gatedPod("stranger", ownedBy("job-2"));
    advanceUntil(
        () ->
            assertThat(api.events("stranger"))
                .singleElement()
                .asString()
                .startsWith("WarmupMissing"));

    assertThat(gatesOf("retry")).containsExactly("example.com/quota");
    assertThat(api.events("retry").getLast()).endsWith("its gate has opened for this owner before");
    assertThat(gatesOf("stranger")).hasSize(2);
  }

  @Test
  void aPodThatPassesItsGatePrefersTheWarmedNodesButIsNotBoundToThem() {
    api.create(
        WarmupJob.class,
        "epochs",
        "spec: {cacheGroup: gpu, claim: models, nodes: {nodeSelector: {pool: gpu}}}");
    eventually(() -> assertThat(metrics.render()).contains("\"epochs\""));
    gatedPod("steered", "annotations: {larder.io/warmup-timeout: 1s}");

    advanceUntil(() -> assertThat(gatesOf("steered")).hasSize(1));

    assertThat(Json.write(api.get(Pod.class, "steered").getSpec().getAffinity()))
        .contains("preferredDuringScheduling", "\"key\":\"pool\"", "\"weight\":100")
        .doesNotContain("requiredDuringScheduling");
  }

  @Test
  void aGateOpensAtThePodsTimeoutAndItsEventIsRepeatedEachHalfHour() {
    gatedPod("timed", "annotations: {larder.io/warmup-timeout: 2h}");
    advanceUntil(() -> assertThat(api.events("timed")).hasSize(1));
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
  void theOperatorRestartsOnlyWhenTwoListingsShowAChangeThatNoWatchHasDelivered() {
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

  @ParameterizedTest
  @ValueSource(classes = {Dataset.class, Restore.class})
  void withoutALaterCrdTheRestWorksAndTheOperatorRestartsOnceItAppears(
      Class<? extends HasMetadata> kind) {
    controllers.close();
    var replica = new AtomicReference<Controllers>();
    try {
      api.withoutCrd(
          kind,
          () -> {
            replica.set(newReplica("second", new Metrics()));
            replica.get().start();
            api.fileSystem("data", cluster.newVolume());
            awaitCondition(FileSystem.class, "data", "Ready", "True");
            api.delete(FileSystem.class, "data");
            eventually(() -> assertThat(api.names(FileSystem.class)).isEmpty());
            cluster.clock.advance(Duration.ofSeconds(15));
            assertThat(reasonsToRestart).isEmpty();
          });
      cluster.clock.advance(Duration.ofSeconds(15));
      eventually(
          () ->
              assertThat(reasonsToRestart)
                  .contains("the CRD of " + kind.getSimpleName() + "s has been installed"));
    } finally {
      replica.get().close();
    }
  }
}

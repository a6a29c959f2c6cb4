package io.larder.operator.cachegroup;

import static java.time.Duration.ofMinutes;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.mockapi.MockApiServer;
import io.larder.operator.TestOperator;
import io.larder.operator.TestWorkloads;
import io.larder.testkit.FaultProxy;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Rolls changes through Dedicated groups, with the mock API server and a real Redis. */
@Tag("slow")
class GroupRolloutTest {
  @AutoClose private final TestOperator operator = new TestOperator();
  private final MockApiServer api = operator.api;
  private final TestWorkloads kubernetes = new TestWorkloads(api);
  private final Map<String, String> secret = operator.readyFileSystem();
  private final TestGroup gpu = group("gpu");

  GroupRolloutTest() {
    operator.upgrade("larder:1", "info");
  }

  private TestGroup group(String name) {
    return new TestGroup(operator, kubernetes, secret.get("metaurl"), name);
  }

  @Test
  void aNewImageRestartsOneContainerAtATimeAndALogLevelRestartsNothing() {
    List<String> uids = gpu.start(2).uids();

    operator.upgrade("larder:2", "info");
    gpu.reconcile();
    assertThat(gpu.step()).endsWith("restarting gpu-cache-0 with the image larder:2");
    operator.restart();
    assertThat(gpu.ready()).as("the old container is still ready").startsWith("False Updating");
    assertThat(gpu.images()).containsExactly("larder:2", "larder:1");
    gpu.step();
    assertThat(gpu.step()).startsWith("True");
    assertThat(gpu.images()).containsOnly("larder:2");
    assertThat(gpu.uids()).isEqualTo(uids);

    Map<String, List<String>> processes = kubernetes.processes();
    operator.upgrade("larder:2", "debug");
    gpu.change("spec: {pod: {labels: {team: a}}}");
    gpu.reconcile();
    assertThat(gpu.step()).startsWith("True");
    assertThat(kubernetes.processes()).isEqualTo(processes);
    assertThat(gpu.pods())
        .allSatisfy(
            pod -> {
              assertThat(pod.getMetadata().getAnnotations())
                  .containsEntry("larder.io/log-level", "debug");
              assertThat(pod.getMetadata().getLabels())
                  .containsEntry("team", "a")
                  .containsEntry(
                      "controller-revision-hash",
                      gpu.statefulSet().getStatus().getUpdateRevision());
            });

    gpu.change("spec: {pod: null}");
    gpu.reconcile();
    gpu.step();
    assertThat(gpu.pods()).noneMatch(pod -> pod.getMetadata().getLabels().containsKey("team"));
  }

  @Test
  void theOnlyMemberOfTheReleaseKeepsItsPod() {
    api.patchStatus(FileSystem.class, "data", "storage: s3");
    kubernetes.createReleased("gpu-cache");
    gpu.runPods();
    List<String> uids = gpu.uids();

    operator.upgrade("larder:2", "debug");
    gpu.create("replicas: 1");
    gpu.step();

    assertThat(gpu.step()).startsWith("True");
    assertThat(gpu.uids()).isEqualTo(uids);
    assertThat(gpu.images()).containsExactly("larder:2");
    assertThat(gpu.pods().getFirst().getMetadata().getLabels())
        .containsEntry("sidecar.istio.io/inject", "false");
  }

  @Test
  void groupsTakeTurnsAndABadImageStopsAtOneMemberUntilItIsCorrected() {
    List<String> uids = gpu.start(2).uids();
    TestGroup second = group("second").start(1);
    TestGroup own = group("own").start(1);

    operator.upgrade("broken", "info");
    Stream.of(gpu, second, own).forEach(TestGroup::reconcile);
    gpu.step();
    assertThat(gpu.step())
        .startsWith("False MemberDown")
        .endsWith("the pod gpu-cache-0 says: cannot start");
    operator.restart();
    gpu.reconcile();
    assertThat(second.step()).startsWith("False Queued");
    assertThat(second.ready()).startsWith("True");

    own.change("spec: {options: [group-tls], drainTimeoutSeconds: 0}");
    own.reconcile();
    assertThat(own.step()).endsWith("whose blocks are lost because drainTimeoutSeconds is 0");

    operator.clock.advance(ofMinutes(10));
    assertThat(second.reconcile()).contains("restarting second-cache-0");
    gpu.reconcile();
    assertThat(gpu.images()).containsExactly("broken", "larder:1");

    operator.upgrade("larder:1", "info");
    gpu.reconcile();
    gpu.step();
    assertThat(gpu.step()).startsWith("True");
    assertThat(gpu.images()).containsOnly("larder:1");
    assertThat(gpu.uids()).isEqualTo(uids);
  }

  @Test
  void aPausedGroupGivesUpItsTurn() {
    gpu.start(2);
    TestGroup second = group("second").start(1);
    operator.upgrade("larder:2", "info");
    Stream.of(gpu, second).forEach(TestGroup::reconcile);
    gpu.step();

    gpu.change("metadata: {annotations: {larder.io/pause-rollout: 'true'}}");
    assertThat(gpu.step()).startsWith("False Paused: 1 of 2 members");
    assertThat(gpu.ready()).startsWith("True");
    second.step();
    gpu.change("metadata: {annotations: null}");
    assertThat(gpu.reconcile()).startsWith("False Queued");

    api.delete(CacheGroup.class, "second");
    assertThat(gpu.reconcile()).contains("restarting gpu-cache-1");
  }

  @Test
  void aMemberHandsItsBlocksOverBeforeItsPodIsReplacedAndABadSpecStopsAtOne() {
    List<String> uids = gpu.start(2).uids();

    gpu.change("spec: {options: [group-weight=13]}");
    gpu.reconcile();
    assertThat(gpu.step()).endsWith("gpu-cache-0 is handing its blocks over");
    gpu.step();
    assertThat(gpu.draining()).containsExactly("gpu-cache-0.ml");
    assertThat(gpu.uids()).isEqualTo(uids);
    gpu.report("gpu-cache-0", true);
    assertThat(gpu.step()).endsWith("replacing gpu-cache-0");
    assertThat(gpu.step()).startsWith("False MemberDown");
    assertThat(gpu.ready()).startsWith("False MemberFailing");

    gpu.change("spec: {options: null}");
    gpu.reconcile();
    gpu.step();
    assertThat(gpu.step()).startsWith("True");
    assertThat(gpu.uids().getLast()).isEqualTo(uids.getLast());
  }

  @Test
  void anOnlyMemberLendsItsBlocksToAnExtraOne() {
    String uid = gpu.start(1).uids().getFirst();

    gpu.change("spec: {options: [group-tls]}");
    gpu.reconcile();
    assertThat(gpu.step()).contains("starting an extra member");
    assertThat(gpu.draining()).isEmpty();
    gpu.step();
    assertThat(gpu.draining()).containsExactly("gpu-cache-0.ml");
    gpu.report("gpu-cache-0", true);
    gpu.step();
    gpu.reconcile();
    assertThat(gpu.draining())
        .as("nobody could take the extra member's blocks yet")
        .doesNotContain("gpu-cache-1.ml");

    gpu.step();
    assertThat(gpu.draining()).containsExactly("gpu-cache-1.ml");
    assertThat(gpu.ready()).startsWith("False Draining");
    gpu.report("gpu-cache-1", true);
    gpu.step();
    gpu.step();
    assertThat(gpu.ready()).isEqualTo("True Ready: 1 of 1 members are ready");
    assertThat(gpu.uids()).singleElement().isNotEqualTo(uid);
  }

  @Test
  void whileRedisIsDownOnlyWhatMustMoveBlocksWaits() {
    gpu.start(2);
    try (var redis = new FaultProxy(secret.get("metaurl"))) {
      redis.setRule(_ -> FaultProxy.Action.CUT);
      api.secret("data", Map.of("metaurl", redis.url()));

      gpu.change("spec: {replicas: 3}");
      assertThat(gpu.ready()).startsWith("False MetadataUnavailable");
      assertThat(gpu.statefulSet().getSpec().getReplicas()).isEqualTo(3);

      operator.upgrade("larder:2", "info");
      gpu.change("spec: {replicas: 2}");
      gpu.reconcile();
      gpu.step();
      assertThat(gpu.images().getFirst()).isEqualTo("larder:2");
      assertThat(gpu.statefulSet().getSpec().getReplicas()).isEqualTo(3);

      operator.clock.advance(ofMinutes(60));
      gpu.reconcile();
      assertThat(gpu.statefulSet().getSpec().getReplicas()).isEqualTo(2);
    }
  }
}

package io.larder.operator.filesystem;

import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.larder.crds.FileSystem;
import io.larder.mockapi.MockApiServer;
import io.larder.operator.TestOperator;
import io.larder.operator.TestWorkloads;
import io.larder.operator.common.PodRefusals;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** Checks which changes replace the pod of an embedded server. */
class EmbeddedUpdateTest {
  private static final String REDIS = "data-larder-redis";
  private static final String POD = REDIS + "-0";

  @AutoClose private final TestOperator operator = new TestOperator();
  private final MockApiServer api = operator.api;
  private final TestWorkloads kubernetes = new TestWorkloads(api);

  /** Creates a FileSystem that has only a Redis. It never becomes ready, so nothing is probed. */
  private void create(String embedded) {
    chart("redis:7.2");
    api.secret("own", Map.of("storage", "file", "bucket", operator.scratch + "/blocks"));
    api.create(
        FileSystem.class, "data", "spec: {secretRef: {name: own}, embedded: {" + embedded + "}}");
    operator.reconcile(FileSystem.class, "data");
  }

  private void chart(String image) {
    operator.upgrade(
        "embedded: {pullPolicy: Never, redis: {image: '"
            + image
            + "', command: redis-server, resources: {requests: {cpu: 50m, memory: 1024Mi}}}, store:"
            + " {image: weed, command: weed}}");
  }

  private List<String> settle() {
    for (int round = 0; round < 2; round++) {
      operator.reconcile(FileSystem.class, "data");
      kubernetes.run(REDIS);
      api.patchStatus(StatefulSet.class, REDIS, "readyReplicas: 0");
    }
    return kubernetes.processes().get(POD);
  }

  @Test
  void anUpgradeFromTheReleaseAndANewLogLevelRestartNothingButANewImageOrSettingDoes() {
    create("storageClassName: disks");
    api.delete(StatefulSet.class, REDIS);
    kubernetes.createReleased(REDIS);
    kubernetes.run(REDIS);
    List<String> released = kubernetes.processes().get(POD);

    operator.upgrade("larder:2", "debug");
    chart("docker.io/library/redis:7.2");
    assertThat(settle()).isEqualTo(released);
    assertThat(api.get(Pod.class, POD).getMetadata().getAnnotations())
        .containsKey("linkerd.io/inject")
        .doesNotContainKey("karpenter.sh/do-not-disrupt");

    chart("docker.io/library/redis:7.4");
    List<String> newer = settle();
    assertThat(newer.getFirst()).isNotEqualTo(released.getFirst());
    assertThat(api.get(Pod.class, POD).getSpec().getContainers().getFirst().getEnv()).isEmpty();

    api.patch(FileSystem.class, "data", "spec: {pod: {priorityClassName: high}}");
    assertThat(settle().getFirst()).isNotEqualTo(newer.getFirst());
  }

  @Test
  void aServerOnAnEmptyDirIsNeverReplacedAndKeepsAutoscalersFromItsNode() {
    create("");
    List<String> before = settle();
    // A pod of the release has none of these.
    api.patch(Pod.class, POD, "metadata: {annotations: null}");

    chart("redis:7.4");
    api.patch(FileSystem.class, "data", "spec: {pod: {priorityClassName: high}}");

    assertThat(settle()).isEqualTo(before);
    assertThat(api.get(Pod.class, POD).getMetadata().getAnnotations())
        .containsEntry("karpenter.sh/do-not-disrupt", "true")
        .containsEntry("cluster-autoscaler.kubernetes.io/safe-to-evict", "false");
  }

  @Test
  void aPodThatAdmissionRefusesIsExplained() {
    create("");
    api.failedCreate(
        api.get(StatefulSet.class, REDIS), operator.clock.now(), "exceeded quota: compute");
    operator.clock.advance(PodRefusals.LIST_INTERVAL);

    assertThat(operator.ready(FileSystem.class, "data"))
        .isEqualTo(
            "False PodRefused: the StatefulSet data-larder-redis cannot create a pod: exceeded"
                + " quota: compute");
  }
}

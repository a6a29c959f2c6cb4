package io.larder.csi.node;

import static java.time.Duration.ofMinutes;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.tuple;

import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.OwnerReference;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.Toleration;
import io.fabric8.kubernetes.api.model.storage.CSINode;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests that autoscalers keep a node that may have staged blocks, and may remove any other. */
@Tag("slow")
class AutoscalerTest {
  private static final String AUTOSCALER = "cluster-autoscaler.kubernetes.io/";
  private static final Map<String, String> KEEPS_NODE =
      Map.of(
          "karpenter.sh/do-not-disrupt",
          "true",
          AUTOSCALER + "safe-to-evict",
          "false",
          AUTOSCALER + "daemonset-pod",
          "false");
  private static final Map<String, String> FREES_NODE =
      Map.of(
          AUTOSCALER + "safe-to-evict",
          "true",
          AUTOSCALER + "daemonset-pod",
          "true",
          AUTOSCALER + "enable-ds-eviction",
          "false");

  @AutoClose private final TestNode node = new TestNode();

  private Map<String, String> annotationsOf(String pod) {
    var annotations = new HashMap<>(node.pod(pod).getMetadata().getAnnotations());
    annotations
        .keySet()
        .removeIf(key -> !KEEPS_NODE.containsKey(key) && !FREES_NODE.containsKey(key));
    return annotations;
  }

  private void makeLikeTheReleases(String pod) {
    for (String key : annotationsOf(pod).keySet()) {
      node.api.patch(Pod.class, "larder/" + pod, "metadata: {annotations: {" + key + ": null}}");
    }
    assertThat(annotationsOf(pod)).isEmpty();
  }

  /** The order in which pods are created and deleted. */
  private List<String> podChangesDuring(Runnable action) {
    return node.api.requestsDuring(action).stream()
        .filter(request -> request.matches("(POST|DELETE) .*/pods.*"))
        .map(request -> request.replaceFirst(" .*", ""))
        .toList();
  }

  @Test
  void aMountThatStagesKeepsItsNodeFromItsStartUntilItIsIdleWithNothingStaged() throws IOException {
    node.api.create(CSINode.class, "node-1", "spec: {drivers: []}");
    var _ = node.beginPublish(node.request("a", "writeback"));
    String pod = node.onlyPodExcept();

    assertThat(annotationsOf(pod)).isEqualTo(KEEPS_NODE);
    // Karpenter's drain skips a pod that a Node owns, or that tolerates a NoSchedule taint.
    assertThat(node.pod(pod).getMetadata().getOwnerReferences())
        .extracting(OwnerReference::getKind, OwnerReference::getController)
        .containsExactly(tuple("CSINode", true));
    assertThat(node.pod(pod).getSpec().getTolerations())
        .extracting(Toleration::getEffect)
        .containsExactly("NoExecute");

    node.connect(pod).serve();
    node.clock.advance(ofSeconds(1));
    Path block = node.stageBlock(TestNode.UUID);
    node.unpublish("a");
    node.clock.advance(ofMinutes(1));
    assertThat(annotationsOf(pod)).isEqualTo(KEEPS_NODE);
    Files.delete(block);
    node.clock.advance(ofSeconds(21));
    assertThat(node.mountPodNames()).isEmpty();
  }

  @Test
  void aMountThatCannotStageFreesItsNode() {
    for (var request :
        List.of(node.request("a"), node.request("b", "writeback").setReadonly(true))) {
      assertThat(annotationsOf(node.publishWithServer(request).pod)).isEqualTo(FREES_NODE);
    }
  }

  @Test
  void theReleasesPodsAreAnnotatedEvenBeforeTheirServersReturn() {
    String plain = node.publishWithServer(node.request("a")).pod;
    String staging = node.publishWithServer(node.request("b", "writeback")).pod;
    makeLikeTheReleases(plain);
    makeLikeTheReleases(staging);

    node.restartPlugin("larder:2");

    assertThat(annotationsOf(plain)).isEqualTo(FREES_NODE);
    assertThat(annotationsOf(staging)).isEqualTo(KEEPS_NODE);
  }

  @Test
  void afterARebootTheOldPodKeepsTheNodeUntilTheUploaderExists() throws IOException {
    String old = node.publishWithServer(node.request("a", "writeback")).pod;
    makeLikeTheReleases(old);
    node.stageBlock(TestNode.UUID);

    node.api.whileRefusing(
        Pod.class,
        "the webhook is not up yet",
        () -> {
          node.reboot();
          node.clock.advance(ofSeconds(30));
          assertThat(annotationsOf(old)).isEqualTo(KEEPS_NODE);
        });

    assertThat(podChangesDuring(() -> node.clock.advance(ofMinutes(1))))
        .containsExactly("POST", "DELETE");
    assertThat(node.onlyPodExcept()).isNotEqualTo(old);
    assertThat(annotationsOf(node.onlyPodExcept())).isEqualTo(KEEPS_NODE);
  }

  @Test
  void aFrozenOrFailedPodIsDeletedOnlyAfterItsSuccessorIsCreated() {
    FakeFdStore.Server server = node.publishWithServer(node.request("a", "writeback"));

    server.freeze();
    assertThat(podChangesDuring(() -> node.clock.advance(ofSeconds(1))))
        .containsExactly("POST", "DELETE");
    server.exit();
    for (int crash = 0; crash < 4; crash++) {
      node.crash(node.onlyPodExcept(), "out of memory");
      assertThat(podChangesDuring(() -> node.clock.advance(ofSeconds(30))))
          .containsExactly("POST", "DELETE");
    }
  }

  @Test
  void anAutoscalersDrainEndsTheUploadDelayAndACordonDoesNot() throws IOException {
    String pod = node.publishWithServer(node.request("a", "writeback", "upload-delay=1h")).pod;
    node.stageBlock(TestNode.UUID);

    node.api.patch(Node.class, "node-1", "spec: {unschedulable: true}");
    node.clock.advance(ofSeconds(30));
    assertThat(node.mountPodNames()).containsExactly(pod);

    node.api.patch(
        Node.class,
        "node-1",
        "spec: {taints: [{key: karpenter.sh/disrupted, effect: NoSchedule}]}");
    assertThat(podChangesDuring(() -> node.clock.advance(ofSeconds(40)))).containsExactly("DELETE");
  }
}

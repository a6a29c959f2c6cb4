package io.larder.csi.node;

import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.larder.crds.Api;
import io.larder.csi.v1.NodePublishVolumeRequest;
import io.larder.csi.v1.NodeUnpublishVolumeRequest;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** Tests that the node plugin says which claims and pods each mount serves. */
class MountClaimsTest {
  @AutoClose private final TestNode node = new TestNode();

  private Path target(String pod, String claim) {
    return node.scratch.resolve(
        "kubelet/pods/uid-" + pod + "/volumes/kubernetes.io~csi/pv-" + claim + "/mount");
  }

  private void createVolume(String claim) {
    node.api.create(
        PersistentVolume.class,
        "pv-" + claim,
        "spec: {claimRef: {namespace: ml, name: %s, uid: uid-%s}}".formatted(claim, claim));
  }

  private NodePublishVolumeRequest.Builder request(String pod, String claim) {
    return node.request(pod).setTargetPath(target(pod, claim).toString());
  }

  private void unpublish(String pod, String claim) {
    var _ =
        node.stub()
            .nodeUnpublishVolume(
                NodeUnpublishVolumeRequest.newBuilder()
                    .setVolumeId("volume")
                    .setTargetPath(target(pod, claim).toString())
                    .build());
  }

  private List<String> series() {
    return node.metrics()
        .lines()
        .filter(line -> line.startsWith("larder_csi_published_volume"))
        .toList();
  }

  private String row(FakeFdStore.Server server, String pod, String claim) {
    String mount = node.pod(server.pod).getMetadata().getLabels().get(Api.MOUNT_LABEL);
    return ("larder_csi_published_volume{claim=\"%s\",mount=\"%s\",namespace=\"ml\",pod=\"%s\","
            + "pod_uid=\"uid-%s\"} 1.0")
        .formatted(claim, mount, pod, pod);
  }

  private String annotation(String pod) {
    node.clock.advance(Duration.ofSeconds(6));
    return node.pod(pod).getMetadata().getAnnotations().get(Api.CLAIMS_ANNOTATION);
  }

  @Test
  void eachPublishedVolumeHasASeriesAndTheMountPodListsTheClaims() {
    createVolume("images");
    createVolume("scratch");
    FakeFdStore.Server server = node.publishWithServer(request("a", "images"));
    assertThat(node.publish(request("a", "scratch"))).isEqualTo("OK");
    assertThat(node.publish(request("b", "images"))).isEqualTo("OK");

    assertThat(series())
        .containsExactlyInAnyOrder(
            row(server, "a", "images"), row(server, "a", "scratch"), row(server, "b", "images"));
    assertThat(annotation(server.pod)).isEqualTo("ml/images, ml/scratch");

    unpublish("a", "scratch");
    assertThat(series())
        .containsExactlyInAnyOrder(row(server, "a", "images"), row(server, "b", "images"));
    assertThat(annotation(server.pod)).isEqualTo("ml/images");

    server.exit();
    node.clock.settle();
    FakeFdStore.Server next = node.connect(node.onlyPodExcept(server.pod)).serve();
    assertThat(annotation(next.pod)).isEqualTo("ml/images");
  }

  @Test
  void aClaimThatCannotBeReadStopsNoPodAndIsFoundLaterAndRemembered() {
    createVolume("images");
    FakeFdStore.Server server = node.publishWithServer(node.request("first"));
    node.api.whileForbidden(
        ".*persistentvolumes.*",
        () -> {
          assertThat(node.publish(request("a", "images"))).isEqualTo("OK");
          assertThat(series()).contains(row(server, "a", ""));
        });
    node.clock.advance(Duration.ofSeconds(6));
    assertThat(series()).contains(row(server, "a", "images")).hasSize(2);

    node.api.whileForbidden(
        ".*persistentvolumes.*",
        () -> {
          node.restartPlugin(TestNode.IMAGE);
          assertThat(series()).contains(row(server, "a", "images"));
        });
  }

  @Test
  void theAnnotationIsBounded() {
    FakeFdStore.Server server = node.publishWithServer(node.request("first"));
    for (int claim = 10; claim < 44; claim++) {
      createVolume("c" + claim);
      assertThat(node.publish(request("a", "c" + claim))).isEqualTo("OK");
    }

    assertThat(annotation(server.pod)).startsWith("ml/c10, ").endsWith(" ml/c41, and 2 more");
  }
}

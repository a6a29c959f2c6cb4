package io.larder.csi.node;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.crds.Api;
import io.larder.crds.FileSystem;
import io.larder.csi.v1.NodePublishVolumeRequest;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** Tests that a FileSystem's grants are checked for each pod, whatever its volume says. */
class GrantsTest {
  private static final String DENIED =
      "PERMISSION_DENIED: the grants of the FileSystem ml/data do not let the namespace 'vision' ";

  @AutoClose private final TestNode node = new TestNode();

  private NodePublishVolumeRequest.Builder tenant(String pod, String... mountOptions) {
    return node.request(pod, mountOptions)
        .putVolumeContext("csi.storage.k8s.io/pod.namespace", "vision");
  }

  private void grant(String fields) {
    node.api.patch(
        FileSystem.class, "data", "spec: {grants: [{namespaces: [vision], " + fields + "}]}");
  }

  @Test
  void aPodGetsNoMoreThanIsGrantedWhenItStarts() {
    grant("read: [/sets], datasets: [v1]");

    assertThat(node.publish(tenant("a", "ro"))).startsWith(DENIED + "read /;");
    assertThat(node.publish(tenant("a").putVolumeContext("path", "/sets")))
        .startsWith(DENIED + "write /sets. To read it");
    assertThat(node.publish(tenant("a", "read-only=false").putVolumeContext("path", "/sets")))
        .startsWith(DENIED + "write /sets.");
    assertThat(
            node.publish(
                tenant("a")
                    .putVolumeContext("directory", "/ml/work")
                    .putVolumeContext("inode", "7")))
        .startsWith(DENIED + "read /ml/work;");
    assertThat(
            node.publish(
                tenant("a").putVolumeContext("dataset", "v2").putVolumeContext("path", "/sets")))
        .isEqualTo(DENIED + "read the Dataset 'v2'; it may read the Datasets v1");
    assertThat(node.mountPodNames()).isEmpty();

    var server =
        node.publishWithServer(tenant("a").putVolumeContext("path", "/sets").setReadonly(true));
    assertThat(node.pod(server.pod).getMetadata().getLabels())
        .containsEntry(Api.READ_ONLY_LABEL, "true");

    grant("read: [/other]");
    assertThat(node.publish(tenant("b").putVolumeContext("path", "/sets").setReadonly(true)))
        .as("although the mount exists")
        .startsWith(DENIED + "read /sets;");
  }

  @Test
  void tenantsShareAMountWhoseControlsNoClassCanOpen() {
    node.api.patch(
        FileSystem.class,
        "data",
        "spec: {allowedNamespaces: [trusted], grants: [{namespaces: [vision, speech], write: [/],"
            + " warmup: {maxPinnedSize: 1Gi}}]}");
    String options = "restrict-control=false,cache-pin-written=/=1h";

    var tenants = node.publishWithServer(tenant("a", options));
    assertThat(
            node.publish(
                tenant("b", options)
                    .putVolumeContext("csi.storage.k8s.io/pod.namespace", "speech")))
        .isEqualTo("OK");
    assertThat(tenants.assignment.options().items())
        .contains("restrict-control=true", "cache-pin-written=");

    var owners = node.publishWithServer(node.request("c", options));
    assertThat(
            node.publish(
                tenant("d", options)
                    .putVolumeContext("csi.storage.k8s.io/pod.namespace", "trusted")))
        .isEqualTo("OK");
    assertThat(owners.assignment.options().items())
        .contains("restrict-control=false", "cache-pin-written=/=1h");
    assertThat(node.mountPodNames()).containsExactlyInAnyOrder(tenants.pod, owners.pod);
  }
}

package io.larder.csi.node;

import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.Pod;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.seal.Sealer;
import io.larder.backend.volume.seal.source.LocalSource;
import io.larder.base.concurrent.Environment;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.crds.Dataset;
import io.larder.csi.v1.NodeGetVolumeStatsRequest;
import io.larder.csi.v1.NodePublishVolumeRequest;
import io.larder.csi.v1.VolumeUsage;
import io.larder.handover.MountStatus;
import io.larder.os.MountTable;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests how a Dataset reaches pods: through FUSE, or as an image that the kernel has mounted. */
@Tag("slow")
class DatasetPublishTest {
  @AutoClose private final TestNode node = new TestNode();

  DatasetPublishTest() {
    node.api.create(Dataset.class, "v1", "spec: {fileSystem: data, path: /a}");
    node.api.patchStatus(
        Dataset.class, "v1", "image: /image, conditions: [{type: Ready, status: 'True'}]");
  }

  private NodePublishVolumeRequest.Builder request(String pod) {
    return node.request(pod).putVolumeContext("dataset", "v1").putVolumeContext("path", "/train");
  }

  /** Publishes to the pod "cold", and then lets the image become resident. */
  private FakeFdStore.Server startMount(boolean allowsKernelMounts) throws IOException {
    node.allowsKernelMounts = allowsKernelMounts;
    node.restartPlugin(TestNode.IMAGE);
    FakeFdStore.Server server = node.publishWithServer(request("cold"));
    offerCopy(server, "first");
    return server;
  }

  private void offerCopy(FakeFdStore.Server server, String name) throws IOException {
    node.fdStoreOf(server.pod).image = Files.writeString(node.scratch.resolve(name), name);
  }

  private MountTable.Entry publish(String pod) {
    assertThat(node.publish(request(pod))).isEqualTo("OK");
    List<MountTable.Entry> mounts = node.kernel.mountsAt(node.target(pod));
    assertThat(mounts).hasSize(1);
    return mounts.getFirst();
  }

  private List<String> imageDevices() {
    return node.kernel.table().entries().stream()
        .filter(entry -> entry.type().equals("erofs"))
        .map(MountTable.Entry::device)
        .distinct()
        .toList();
  }

  @Test
  void byDefaultADatasetIsReadOnlyAndIsReadThroughFuseEvenIfACopyIsOffered() throws IOException {
    FakeFdStore.Server server = startMount(false);

    assertThat(server.assignment.options().items())
        .contains("sealed=/image", "subdir=/train", "read-only=true", "kernel-mount=false");
    assertThat(publish("warm").isLarder()).isTrue();
  }

  @Test
  void aPodIsRefusedADatasetThatIsNotReadyOrNotItsOwn() {
    assertThat(
            node.publish(
                request("a").putVolumeContext("csi.storage.k8s.io/pod.namespace", "other")))
        .startsWith("PERMISSION_DENIED");
    node.api.create(Dataset.class, "foreign", "spec: {fileSystem: other, path: /a}");
    assertThat(node.publish(request("a").putVolumeContext("dataset", "foreign")))
        .contains("is not of the FileSystem 'data'");
    node.api.patchStatus(
        Dataset.class, "v1", "conditions: [{type: Ready, status: 'False', message: lost}]");
    assertThat(node.publish(request("a")))
        .isEqualTo("FAILED_PRECONDITION: the Dataset ml/v1 is not ready: lost");
    assertThat(node.mountDirectories()).isEmpty();
  }

  @Test
  void podsShareOneKernelMountWhichKeepsItsServerThroughARestartOfThePlugin() throws IOException {
    FakeFdStore.Server server = startMount(true);
    MountTable.Entry first = publish("first");
    assertThat(first).extracting("type", "root").containsExactly("erofs", "/train");
    assertThat(publish("first")).isEqualTo(first);
    assertThat(publish("cold").isLarder()).isTrue();
    assertThat(node.unpublish("cold")).isEqualTo("OK");

    Path copy = node.fdStoreOf(server.pod).image;
    node.restartPlugin(TestNode.IMAGE);
    assertThat(publish("first")).isEqualTo(first);
    assertThat(node.health("first")).as("its reads need no server").isEmpty();
    node.fdStoreOf(server.pod).reconnect(server);
    node.fdStoreOf(server.pod).image = copy;
    node.clock.advance(Duration.ofSeconds(25));
    assertThat(node.mountPodNames()).containsExactly(server.pod);
    assertThat(publish("second").device()).isEqualTo(first.device());

    Path subPath = node.scratch.resolve("kubelet/pods/uid-second/volume-subpaths/0");
    node.kernel.bind(node.target("second").resolve("images"), subPath);
    for (String pod : List.of("first", "first", "second")) {
      assertThat(node.unpublish(pod)).isEqualTo("OK");
    }
    node.clock.advance(Duration.ofSeconds(25));
    assertThat(node.mountPodNames()).containsExactly(server.pod);
    node.kernel.detach(subPath);
    node.clock.advance(Duration.ofSeconds(25));
    assertThat(node.kernel.table().entries()).isEmpty();
    assertThat(node.mountDirectories()).isEmpty();
  }

  @Test
  void aReplacedCopyGoesToNoNewPodAndIsUnmountedAfterItsLast() throws IOException {
    FakeFdStore.Server server = startMount(true);
    String old = publish("first").device();
    node.fdStoreOf(server.pod).image = null;
    assertThat(publish("between").isLarder()).isTrue();
    offerCopy(server, "second");
    String fresh = publish("second").device();
    node.clock.advance(Duration.ofSeconds(2));
    assertThat(imageDevices()).containsExactly(old, fresh);

    node.unpublish("first");
    node.unpublish("second");
    node.clock.advance(Duration.ofSeconds(2));
    assertThat(imageDevices()).containsExactly(fresh);
  }

  @Test
  void aPodGetsFuseIfItAsksForItOrIfTheKernelHasNoErofs() throws IOException {
    startMount(true);
    node.api.create(
        Pod.class, "asker", "metadata: {annotations: {larder.io/kernel-mount: 'false'}}");
    assertThat(publish("asker").isLarder()).isTrue();

    node.kernel.hasErofs = false;
    assertThat(publish("old-kernel").isLarder()).isTrue();
    assertThat(node.api.events("old-kernel"))
        .singleElement()
        .asString()
        .startsWith("KernelMountFailed")
        .contains("No such device");
  }

  @Test
  void aKernelMountOutlivesALostServerAndCanStillBeUnpublished() throws IOException {
    FakeFdStore.Server server = startMount(true);
    publish("first");
    node.fdStoreOf(server.pod).setDescriptorState(MountStatus.DescriptorState.LOST);
    node.clock.advance(Duration.ofSeconds(2));

    assertThat(node.mountDirectories()).isEmpty();
    assertThat(node.health("first")).singleElement().asString().contains("can be read");
    assertThat(node.unpublish("first")).isEqualTo("OK");
    assertThat(imageDevices()).isEmpty();
  }

  @Test
  void theStatisticsOfAKernelMountAreThoseOfTheImage() throws IOException {
    String blocks = node.scratch + "/blocks";
    TestVolume.juicefs("format", "--storage=file", "--bucket=" + blocks, node.metaUrl, "data")
        .output();
    Path source = Files.createDirectories(node.scratch.resolve("source"));
    Files.writeString(source.resolve("file"), "12345");
    try (Volume volume =
        Volume.open(
            Environment.SYSTEM, Access.of(Map.of("metaurl", node.metaUrl), false), Options.NONE)) {
      var _ =
          new Sealer(Environment.SYSTEM, volume, Options.NONE, node.scratch)
              .seal(new LocalSource(Environment.SYSTEM, source), "/image", "");
    }
    startMount(true);
    assertThat(publish("first").type()).isEqualTo("erofs");

    var request =
        NodeGetVolumeStatsRequest.newBuilder()
            .setVolumeId("volume")
            .setVolumePath(node.target("first").toString())
            .build();
    assertThat(node.stub().nodeGetVolumeStats(request).getUsageList())
        .map(VolumeUsage::getUsed)
        .containsExactly(5L, 1L);
  }
}

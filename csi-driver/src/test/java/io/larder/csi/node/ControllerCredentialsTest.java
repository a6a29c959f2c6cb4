package io.larder.csi.node;

import static java.time.Duration.ofMinutes;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.Pod;
import io.larder.crds.FileSystem;
import io.larder.csi.credentials.TestController;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Runs a node plugin that gets its credentials from the controller. */
@Tag("slow")
class ControllerCredentialsTest {
  @AutoClose private final TestNode node = new TestNode();
  @AutoClose private final TestController controller = new TestController(node.api);

  @BeforeEach
  void start() {
    controller.start("a");
    controller.schedule("ml/job", "node-1", "ml/data", "ReadWriteMany");
    node.credentialsToken = controller.tokenOf("node-1");
  }

  private FakeFdStore.Server publish(String... options) {
    node.restartPlugin(TestNode.IMAGE);
    return node.publishWithServer(node.request("job", options));
  }

  /** Gives the mount pods the label that the chart adds, so that they prove nothing. */
  private void labelAsTheChartDoes(String pod) {
    node.api.patch(
        Pod.class,
        "larder/" + pod,
        "metadata: {labels: {app.kubernetes.io/created-by: larder-node-plugin}}");
  }

  private void endJobAndRotateKey() {
    node.api.delete(Pod.class, "job");
    node.setSecretKey("second");
    controller.clock.jump(ofMinutes(6));
  }

  private static String keyOf(FakeFdStore.Server server) {
    return server.assignment.access().secretKey().reveal();
  }

  @Test
  void whileTheControllerIsDownMountsKeepTheirCredentialsAndNewOnesSayWhatTheyWaitFor() {
    FakeFdStore.Server server = publish();
    node.api.fileSystem("other", Map.of("metaurl", node.metaUrl));
    controller.stop("a");

    server.exit();
    node.clock.advance(ofSeconds(2));
    assertThat(keyOf(node.connect(node.onlyPodExcept("job", server.pod))))
        .isEqualTo("first-MARKER");
    assertThat(node.publish(node.request("new").putVolumeContext("fileSystem", "ml/other")))
        .isEqualTo(
            "UNAVAILABLE: the node gets its credentials from the Deployment"
                + " larder/larder-controller, of which no pod answers (a: Connection refused)");
  }

  @Test
  void aMountSurvivesARestartOfThePluginAndThenACrashOfItsServer() {
    FakeFdStore.Server server = publish();
    labelAsTheChartDoes(server.pod);
    node.restartPlugin(TestNode.IMAGE);

    node.reconnect(server).exit();
    node.clock.advance(ofSeconds(2));

    assertThat(keyOf(node.connect(node.onlyPodExcept("job", server.pod))))
        .isEqualTo("first-MARKER");
  }

  @Test
  void anUpgradeWaitsForTheControllerAndStopsTheRollout() {
    FakeFdStore.Server server = publish();
    controller.stop("a");
    node.restartPlugin("larder:2");
    node.reconnect(server);

    node.clock.advance(ofSeconds(90));
    assertThat(node.mountPodNames()).containsExactly("job", server.pod);
    assertThat(node.readiness()).endsWith("waits for credentials from the controller");

    controller.start("a");
    node.clock.advance(ofSeconds(32));
    assertThat(node.imageOf(node.onlyPodExcept("job", server.pod))).isEqualTo("larder:2");
  }

  @Test
  void stagedBlocksGetNewCredentialsAfterTheirPodsHaveGoneAndAReboot() throws IOException {
    FakeFdStore.Server server = publish("writeback");
    labelAsTheChartDoes(server.pod);
    node.stageBlock(TestNode.UUID);
    endJobAndRotateKey();
    controller.stop("a");

    node.reboot();
    node.clock.advance(ofMinutes(20));
    assertThat(node.mountPodNames()).as("it keeps autoscalers away").containsExactly(server.pod);
    controller.start("a");
    node.clock.advance(ofMinutes(2));

    assertThat(keyOf(node.connect(node.onlyPodExcept(server.pod)))).isEqualTo("second");
  }

  @Test
  void blocksThatTheLastReleaseStagedAreUploadedAfterAnUpgradeAndAReboot() throws IOException {
    FakeFdStore.Server released = node.publishWithServer(node.request("job", "writeback"));
    node.stageBlock(TestNode.UUID);
    endJobAndRotateKey();
    assertThat(controller.permits()).isEmpty();

    node.reboot();
    node.clock.advance(ofSeconds(5));

    assertThat(keyOf(node.connect(node.onlyPodExcept(released.pod)))).isEqualTo("second");
    assertThat(controller.permits()).containsExactly("node-1 ml/data");
  }

  @Test
  void thePermitIsGivenUpOnlyOnceNothingIsStaged() throws IOException {
    publish("writeback");
    Path block = node.stageBlock(TestNode.UUID);
    node.api.delete(FileSystem.class, "data");
    node.reboot();

    node.clock.advance(ofMinutes(31));
    assertThat(controller.permits()).containsExactly("node-1 ml/data");
    Files.delete(block);
    node.clock.advance(ofMinutes(15));
    assertThat(controller.permits()).isEmpty();
  }

  @Test
  void aPodOfAnotherNodeWithTheMountsLabelsIsLeftAlone() {
    FakeFdStore.Server server = publish();
    Pod imitation = node.pod(server.pod);
    imitation.getMetadata().setName("imitation");
    imitation.getMetadata().setResourceVersion(null);
    imitation.getMetadata().getOwnerReferences().getFirst().setName("node-2");
    node.api.client().resource(imitation).create();

    node.unpublish("job");
    node.clock.advance(ofSeconds(30));

    assertThat(node.mountPodNames()).containsExactly("imitation", "job");
  }

  @Test
  void aCacheClaimHasItsNodesNameUnlessTheLastReleaseMadeIt() {
    FakeFdStore.Server server =
        node.publishWithServer(node.request("job").putVolumeContext("cacheDisk", "claim"));
    String released = "larder-cache-" + node.directoryOf(server.pod).getFileName();
    assertThat(node.api.names(PersistentVolumeClaim.class))
        .containsExactly("job", released + "-node-1");
    node.api.delete(PersistentVolumeClaim.class, "larder/" + released + "-node-1");
    node.api.create(PersistentVolumeClaim.class, "larder/" + released, "spec: {}");

    server.exit();
    node.clock.advance(ofSeconds(2));

    String next = node.onlyPodExcept("job", server.pod);
    assertThat(node.pod(next).getSpec().getVolumes())
        .filteredOn(volume -> volume.getName().equals("cache"))
        .extracting("persistentVolumeClaim.claimName")
        .containsExactly(released);
    node.connect(next).serve();
    node.unpublish("job");
    node.clock.advance(ofSeconds(30));
    assertThat(node.api.names(PersistentVolumeClaim.class)).containsExactly("job");
  }
}

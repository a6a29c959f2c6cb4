package io.larder.csi.node;

import static java.time.Duration.ofMinutes;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.config.Settings;
import io.larder.handover.MountStatus;
import io.larder.handover.ServerReport;
import io.larder.os.MountTable;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Future;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests a node plugin that starts up and finds the previous plugin's mounts, or what is left of
 * them.
 */
@Tag("slow")
class PluginRestartTest {
  private static final String NEXT_IMAGE = "larder:2";

  @AutoClose private final TestNode node = new TestNode();

  @Test
  void aLiveMountIsAdoptedWithItsPodAndItsUsers() {
    FakeFdStore.Server server = node.publishWithServer(node.request("a"));

    node.restartPlugin(TestNode.IMAGE);
    Future<?> newcomer = node.beginPublish(node.request("b"));
    node.clock.advance(ofSeconds(4));
    assertThat(TestNode.outcome(newcomer)).isEqualTo("waiting");
    server = node.reconnect(server);
    node.clock.advance(ofMinutes(1));

    assertThat(List.of(TestNode.outcome(newcomer), node.publish(node.request("a"))))
        .containsOnly("OK");
    assertThat(node.mountPodNames()).containsExactly(server.pod);
    assertThat(node.kernel.table().entries())
        .extracting(MountTable.Entry::device)
        .containsExactly("0:1", "0:1", "0:1");
    server.exit();
    node.clock.settle();
    assertThat(node.connect(node.onlyPodExcept(server.pod)).assignment.access().reveal())
        .containsEntry("secret-key", "first-MARKER");
    assertThat(node.api.events("a")).singleElement().asString().startsWith("ServerLost");
  }

  @Test
  void aMountWhoseServerDiedWithThePluginEndsAndANewPodGetsAFreshOne() {
    FakeFdStore.Server server = node.publishWithServer(node.request("a"));

    node.restartPlugin(TestNode.IMAGE);
    node.fdStoreOf(server.pod).setDescriptorState(MountStatus.DescriptorState.LOST);
    node.clock.advance(ofSeconds(1));

    assertThat(node.api.events("a"))
        .singleElement()
        .asString()
        .endsWith("its server and the node plugin ended together");
    assertThat(node.mountPodNames()).isEmpty();
    node.publishWithServer(node.request("b"));
    assertThat(node.health("a")).singleElement().asString().startsWith("MountLost");
    assertThat(node.health("b")).isEmpty();
  }

  @Test
  void mountsMoveToANewImageOneAtATime() {
    FakeFdStore.Server a = node.publishWithServer(node.request("a"));
    FakeFdStore.Server b = node.publishWithServer(node.request("b", "cache-size=0"));

    node.restartPlugin(NEXT_IMAGE);
    var known = new ArrayList<>(List.of(a.pod, b.pod));
    for (FakeFdStore.Server old : List.of(node.reconnect(a), node.reconnect(b))) {
      node.clock.advance(ofSeconds(5));
      FakeFdStore.Server next = node.connect(node.onlyPodExcept(known.toArray(String[]::new)));
      known.add(next.pod);
      assertThat(old.isDismissed).isFalse();
      next.reportPhase(ServerReport.Phase.PREPARED, "");
      node.clock.settle();
      assertThat(old.isDismissed).isTrue();
      old.exit();
      next.serve();
      node.clock.settle();
    }

    assertThat(node.mountPodNames()).map(node::imageOf).containsExactly(NEXT_IMAGE, NEXT_IMAGE);
    assertThat(node.api.events("b"))
        .singleElement()
        .asString()
        .endsWith("with the image " + NEXT_IMAGE);
  }

  @Test
  void anImageThatCrashesIsGivenUpAndTriedAgainAfterTenMinutes() {
    FakeFdStore.Server server = node.publishWithServer(node.request("a"));
    node.restartPlugin(NEXT_IMAGE);
    server = node.reconnect(server);

    node.crash(node.onlyPodExcept(server.pod), "wrong processor");
    node.clock.advance(ofMinutes(10));

    assertThat(node.mountPodNames()).containsExactly(server.pod);
    assertThat(server.isDismissed).isFalse();
    assertThat(node.api.events("a"))
        .singleElement()
        .asString()
        .contains("stays on the image larder:1, as larder:2 did not start", "wrong processor");
    node.clock.advance(ofSeconds(1));
    assertThat(node.imageOf(node.onlyPodExcept(server.pod))).isEqualTo(NEXT_IMAGE);
  }

  @Test
  void afterACrashTheOldImageServesWithinTheRestartTimeoutIfTheNewOneDoesNotStart() {
    FakeFdStore.Server server = node.publishWithServer(node.request("a", "restart-timeout=40"));
    node.restartPlugin(NEXT_IMAGE);
    node.reconnect(server).exit();

    node.clock.advance(ofSeconds(20));
    assertThat(node.imageOf(node.onlyPodExcept(server.pod))).isEqualTo(NEXT_IMAGE);
    node.clock.advance(ofSeconds(2));

    assertThat(node.imageOf(node.onlyPodExcept(server.pod))).isEqualTo(TestNode.IMAGE);
  }

  @Test
  void aMountStaysUntilItsStagedBlocksAreUploaded() throws IOException {
    FakeFdStore.Server server = node.publishWithServer(node.request("a", "writeback"));
    Path block = node.stageBlock(TestNode.UUID);
    node.stageBlock("an-earlier-volume");
    node.unpublish("a");
    node.clock.advance(ofMinutes(2));
    assertThat(node.mountPodNames()).containsExactly(server.pod);

    Files.delete(block);
    node.clock.advance(ofSeconds(21));

    assertThat(node.mountPodNames()).isEmpty();
  }

  @Test
  void afterARebootOnlyStagedBlocksGetAMountEvenIfTheApiServerIsLate() throws IOException {
    FakeFdStore.Server plain = node.publishWithServer(node.request("a"));
    FakeFdStore.Server staging = node.publishWithServer(node.request("b", "writeback"));
    node.stageBlock(TestNode.UUID);

    node.api.whileForbidden(".*", node::reboot);
    assertThat(node.mountDirectories()).hasSize(2);
    assertThat(node.readiness()).isEqualTo("ready");
    node.clock.advance(ofSeconds(30));

    String uploader = node.onlyPodExcept();
    assertThat(uploader).isNotIn(plain.pod, staging.pod);
    assertThat(node.connect(uploader).assignment.options().get(Settings.WRITEBACK)).isTrue();
    assertThat(node.mountDirectories()).hasSize(1);
  }
}

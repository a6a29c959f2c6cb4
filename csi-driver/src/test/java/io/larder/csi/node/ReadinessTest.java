package io.larder.csi.node;

import static java.time.Duration.ofMinutes;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.Secret;
import io.larder.crds.FileSystem;
import io.larder.handover.MountStatus;
import io.larder.handover.ServerReport;
import java.util.stream.Stream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests when a new node plugin lets a rolling update continue. */
@Tag("slow")
class ReadinessTest {
  private static final String NEXT_IMAGE = "larder:2";

  @AutoClose private final TestNode node = new TestNode();
  private final FakeFdStore.Server old = node.publishWithServer(node.request("a"));

  private FakeFdStore.Server upgrade(FakeFdStore.Server from, String... otherPods) {
    String[] known =
        Stream.concat(Stream.of(from.pod), Stream.of(otherPods)).toArray(String[]::new);
    FakeFdStore.Server next = node.connect(node.onlyPodExcept(known));
    next.reportPhase(ServerReport.Phase.PREPARED, "");
    node.clock.settle();
    from.exit();
    next.serve();
    node.clock.settle();
    return next;
  }

  @Test
  void thePluginIsReadyOnceItHoldsTheMountAndItsImageServesItAndThenStaysReady() {
    assertThat(node.readiness()).isEqualTo("ready");
    node.restartPlugin(NEXT_IMAGE);
    node.clock.advance(ofMinutes(1));
    assertThat(node.readiness()).endsWith("has not been returned by its server");

    FakeFdStore.Server back = node.reconnect(old);
    assertThat(node.readiness()).endsWith("is being moved to the new image");
    FakeFdStore.Server next = upgrade(back);
    assertThat(node.readiness()).isEqualTo("ready");

    next.exit();
    node.clock.advance(ofSeconds(5));
    assertThat(node.readiness()).isEqualTo("ready");
  }

  @Test
  void aPluginThatCannotAdoptIsNotReadyAndLeavesTheMountAlone() {
    node.kernel.canAdopt = false;
    node.restartPlugin(TestNode.IMAGE);
    node.clock.advance(ofMinutes(5));

    assertThat(node.readiness()).endsWith("cannot be adopted: cannot listen");
    assertThat(node.publish(node.request("a"))).isEqualTo("OK");
    assertThat(node.mountPodNames()).containsExactly(old.pod);

    node.kernel.canAdopt = true;
    node.clock.advance(ofMinutes(2));
    node.reconnect(old);
    assertThat(node.readiness()).isEqualTo("ready");
  }

  @Test
  void anImageThatDoesNotStartStopsTheUpdateEvenAfterTheJobUntilItServesAMount() {
    node.restartPlugin(NEXT_IMAGE);
    node.reconnect(old);
    node.crash(node.onlyPodExcept(old.pod), "wrong processor");
    node.clock.advance(ofSeconds(2));
    node.unpublish("a");
    node.clock.advance(ofMinutes(1));

    assertThat(node.mountPodNames()).isEmpty();
    assertThat(node.readiness()).contains("larder:2 did not start", "wrong processor");

    node.publishWithServer(node.request("b"));
    assertThat(node.readiness()).isEqualTo("ready");
  }

  @Test
  void anImageThatAPolicyRefusesStopsTheUpdate() {
    node.restartPlugin(NEXT_IMAGE);
    node.api.whileRefusing(Pod.class, "the image is not signed", () -> node.reconnect(old));

    assertThat(node.readiness()).contains("larder:2 did not start", "the image is not signed");
  }

  @Test
  void anImageThatAloneCannotReachRedisStopsTheUpdate() {
    node.restartPlugin(NEXT_IMAGE);
    node.reconnect(old);
    node.connect(node.onlyPodExcept(old.pod)).reportDegraded("cannot reach Redis");
    node.clock.advance(ofSeconds(62));

    assertThat(node.readiness()).endsWith("larder:2 did not start: cannot reach Redis");
    assertThat(node.mountPodNames()).containsExactly(old.pod);
  }

  @Test
  void oneTenantsOutageKeepsNeitherThePluginNorAnotherMountWaiting() {
    FakeFdStore.Server other = node.publishWithServer(node.request("b", "cache-size=0"));
    node.restartPlugin(NEXT_IMAGE);
    old.reportDegraded("cannot reach Redis");
    node.reconnect(old);

    upgrade(node.reconnect(other), old.pod);

    assertThat(node.readiness()).isEqualTo("ready");
    assertThat(node.imageOf(old.pod)).isEqualTo(TestNode.IMAGE);
  }

  @Test
  void aFileSystemThatTheOperatorFindsBrokenIsNotWaitedFor() {
    node.api.patchStatus(
        FileSystem.class,
        "data",
        "conditions: [{type: Ready, status: 'False', reason: MetadataDenied}]");
    node.restartPlugin(NEXT_IMAGE);
    node.reconnect(old);

    assertThat(node.readiness()).isEqualTo("ready");
  }

  @Test
  void aFileSystemWhoseSecretHasGoneIsNotWaitedFor() {
    node.api.delete(Secret.class, "data");
    node.restartPlugin(NEXT_IMAGE);
    node.reconnect(old);

    assertThat(node.readiness()).isEqualTo("ready");
  }

  @Test
  void aMountThatWasLostOrWhoseServerIsFrozenIsNotWaitedFor() {
    FakeFdStore.Server frozen = node.publishWithServer(node.request("b", "cache-size=0"));
    node.restartPlugin(NEXT_IMAGE);

    node.fdStoreOf(old.pod).setDescriptorState(MountStatus.DescriptorState.LOST);
    node.clock.advance(ofSeconds(1));
    assertThat(node.readiness()).isNotEqualTo("ready");
    node.fdStoreOf(frozen.pod).isStalled = true;
    node.clock.advance(ofSeconds(1));

    assertThat(node.readiness()).isEqualTo("ready");
    assertThat(node.mountPodNames()).containsExactly(frozen.pod);
  }
}

package io.larder.csi.node;

import static java.time.Duration.ofMinutes;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.Secret;
import io.larder.config.Access;
import io.larder.handover.MountAssignment;
import io.larder.handover.MountStatus;
import io.larder.handover.ServerReport;
import io.larder.os.MountTable;
import io.larder.testkit.Await;
import io.larder.testkit.FaultProxy;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Tests a mount that is in use while its pod crashes, freezes, is deleted, or loses its back end.
 */
class MountPodReplacementTest {
  @AutoClose private final TestNode node = new TestNode();
  private final FakeFdStore.Server first = node.publishWithServer(node.request("job"));
  private final FakeFdStore fdStore = node.fdStoreOf(first.pod);

  private String healthAnnotation() {
    return node.pod(first.pod).getMetadata().getAnnotations().get("larder.io/health");
  }

  @Test
  void aCrashedServerGetsANewPodAtOnceAndTheBindStays() {
    List<MountTable.Entry> mounts = node.kernel.table().entries();

    first.exit();
    node.clock.settle();
    String next = node.onlyPodExcept(first.pod);
    assertThat(node.health("job")).containsExactly("Degraded: calls wait for a new server");
    node.connect(next).serve();
    node.clock.settle();

    assertThat(node.mountPodNames()).containsExactly(next);
    assertThat(node.kernel.table().entries()).isEqualTo(mounts);
    assertThat(node.health("job")).isEmpty();
    for (String subject : List.of("job", "data")) {
      assertThat(node.api.events(subject))
          .satisfiesExactly(
              event -> assertThat(event).startsWith("ServerLost").contains("has lost its server"),
              event -> assertThat(event).startsWith("ServerReplaced").contains(next));
    }
  }

  @Test
  void ifTheKubeletRestartsTheContainerFirstTheNewPodIsDeleted() {
    first.exit();
    node.clock.settle();
    assertThat(node.mountPodNames()).hasSize(2);

    node.connect(first.pod).serve();
    node.clock.settle();

    assertThat(node.mountPodNames()).containsExactly(first.pod);
  }

  @Test
  void theEventOfANewServerSaysThatTheDeletedPodRanOutOfMemory() {
    first.exit();
    node.clock.settle();
    node.api.patch(
        Pod.class,
        "larder/" + first.pod,
        "status: {containerStatuses: [{name: mount, lastState: {terminated: {exitCode: 137, reason:"
            + " OOMKilled}}}]}");
    node.connect(node.onlyPodExcept(first.pod)).serve();
    node.clock.settle();

    assertThat(node.api.events("job").getLast())
        .startsWith("ServerReplaced")
        .endsWith("as its last server was OOMKilled");
  }

  @Test
  void podsThatKeepCrashingAreReplacedAfterPausesOfUpTo15Seconds() {
    first.exit();
    node.clock.settle();

    var pauses = new ArrayList<Integer>();
    for (int crash = 0; crash < 6; crash++) {
      node.crash(node.onlyPodExcept(first.pod), "out of memory");
      node.clock.advance(ofSeconds(1));
      int seconds = 0;
      for (; node.mountPodNames().size() == 1 && seconds < 60; seconds++) {
        node.clock.advance(ofSeconds(1));
      }
      pauses.add(seconds);
    }

    assertThat(pauses).containsExactly(0, 1, 3, 7, 15, 15);
    assertThat(node.health("job")).singleElement().asString().endsWith("says: out of memory");
  }

  @Test
  void aFrozenServersPodIsDeletedAndReplaced() {
    first.freeze();
    node.clock.advance(ofSeconds(5));

    assertThat(node.mountPodNames()).hasSize(1).doesNotContain(first.pod);
    assertThat(node.api.events("data")).singleElement().asString().contains("has a frozen server");
    assertThat(node.publish(node.request("newcomer"))).isEqualTo("waiting");
  }

  @Test
  void theServerOfADeletedPodLeavesOnlyOnceItsSuccessorIsPrepared() {
    first.requestReplacement();
    node.clock.settle();
    FakeFdStore.Server next = node.connect(node.onlyPodExcept(first.pod));
    node.clock.advance(ofSeconds(30));
    assertThat(first.isDismissed).isFalse();

    next.reportPhase(ServerReport.Phase.PREPARED, "");
    node.clock.settle();
    assertThat(first.isDismissed).isTrue();
    first.exit();
    node.clock.settle();
    next.serve();
    node.clock.settle();

    assertThat(node.mountPodNames()).containsExactly(next.pod);
    assertThat(node.api.events("job")).singleElement().asString().startsWith("ServerReplaced");
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "unschedulable: true",
        "taints: [{key: karpenter.sh/disrupted, effect: NoSchedule}]",
        "taints: [{key: ToBeDeletedByClusterAutoscaler, value: '1', effect: NoSchedule}]"
      })
  void duringADrainTheEvictedPodServesUntilTwoSecondsAfterItsLastUser(String drain) {
    node.api.patch(Node.class, "node-1", "spec: {" + drain + "}");
    first.requestReplacement();
    node.clock.advance(ofMinutes(1));
    assertThat(node.mountPodNames()).containsExactly(first.pod);

    node.unpublish("job");
    node.clock.advance(ofSeconds(3));

    assertThat(node.mountPodNames()).isEmpty();
  }

  @Test
  void whenNoServerStartsInTimeTheMountEndsAndTheNextPublishGetsAFreshOne() {
    first.exit();
    node.clock.settle();
    node.connect(node.onlyPodExcept(first.pod))
        .reportPhase(ServerReport.Phase.FAILED, "Redis holds no volume")
        .exit();
    node.clock.advance(ofSeconds(30));
    assertThat(fdStore.closed).isFalse();

    fdStore.becomeOverdue();
    node.clock.advance(ofSeconds(1));

    assertThat(fdStore.closed).isTrue();
    assertThat(node.mountPodNames()).isEmpty();
    assertThat(node.api.events("job").getLast())
        .startsWith("MountLost")
        .endsWith("no server has started in time; Redis holds no volume");
    assertThat(node.health("job"))
        .containsExactly("MountLost: the mount has ended; make the pod anew");
    node.publishWithServer(node.request("job"));
    assertThat(node.kernel.mountsAt(node.target("job")))
        .extracting(MountTable.Entry::device)
        .containsExactly("0:2");
  }

  @Test
  void aConnectionThatWasAbortedOnTheNodeEndsTheMount() {
    fdStore.setDescriptorState(MountStatus.DescriptorState.UNMOUNTED);
    node.clock.advance(ofSeconds(1));

    assertThat(node.api.events("job"))
        .singleElement()
        .asString()
        .endsWith("its connection was aborted on the node");
    assertThat(node.unpublish("job")).isEqualTo("OK");
    assertThat(node.kernel.table().entries()).isEmpty();
  }

  @Test
  void anOutageShowsAsDegradedAndRestartsNothing() {
    first.reportDegraded("cannot reach Redis");
    node.clock.settle();
    assertThat(healthAnnotation()).isEqualTo("degraded: cannot reach Redis");
    assertThat(node.health("job")).containsExactly("Degraded: cannot reach Redis");

    first.reportDegraded("the key was refused");
    node.clock.advance(ofSeconds(7));
    assertThat(healthAnnotation()).isEqualTo("degraded: cannot reach Redis");
    node.clock.advance(ofSeconds(3));
    first.reportDegraded("");
    node.clock.settle();

    assertThat(healthAnnotation()).isEqualTo("ok");
    assertThat(node.mountPodNames()).containsExactly(first.pod);
    assertThat(node.api.events("job"))
        .satisfiesExactly(
            event ->
                assertThat(event)
                    .endsWith(
                        "is degraded, and calls that need the back end wait: cannot reach Redis"),
            event -> assertThat(event).endsWith("the key was refused"),
            event -> assertThat(event).endsWith("is no longer degraded"));
  }

  @Test
  void theSecretIsReadAgainEachMinuteAndAtOnceWhenItIsRefused() {
    node.setSecretKey("second");
    assertThat(node.api.requestsDuring(() -> node.clock.advance(ofSeconds(44)))).isEmpty();
    node.clock.advance(ofSeconds(17));
    assertThat(first.assignment.access().reveal()).containsEntry("secret-key", "second");

    first.reportDegraded("the key was refused");
    node.setSecretKey("third");
    node.clock.advance(ofSeconds(5));

    assertThat(first.assignment.access().reveal()).containsEntry("secret-key", "third");
  }

  @Test
  void theOptionsOfTheStoreReachAServerThroughItsAssignment() {
    Map<String, String> options =
        Map.of(
            "ca.crt",
            "line 1\nline 2",
            "session-token",
            "token",
            "region",
            "eu-west-1",
            "requester-pays",
            "true",
            "storage-class",
            "STANDARD_IA",
            "kms-key",
            "key",
            "google-credentials",
            "{}",
            "envs",
            "{\"HTTPS_PROXY\":\"proxy:3128\"}");
    var secret = new HashMap<>(options);
    secret.put("metaurl", node.metaUrl);
    node.api.secret("data", secret);

    Access access = MountAssignment.decode(node.connect(first.pod).assignment.encode()).access();

    assertThat(access.reveal()).containsAllEntriesOf(options);
    assertThat(access.storeOptions().mayUseAmbientCredentials()).isFalse();
  }

  @Test
  void aNewServerGetsTheSecretAsItIsOrAsItLastWas() {
    node.setSecretKey("second");
    assertThat(node.connect(first.pod).assignment.access().reveal())
        .containsEntry("secret-key", "second");

    node.api.delete(Secret.class, "data");

    assertThat(node.connect(first.pod).assignment.access().reveal())
        .containsEntry("secret-key", "second");
  }

  @Test
  void aServerThatRestartsWaitsOnlyThreeSecondsForASilentApiServer() {
    var isAsked = new AtomicBoolean();
    node.apiProxy.setRule(
        sent -> {
          isAsked.compareAndSet(false, sent.contains("/filesystems/data"));
          return FaultProxy.Action.HOLD;
        });
    first.exit();
    var restarted =
        CompletableFuture.supplyAsync(
            () -> node.connect(first.pod), task -> node.clock.start("hello", task));
    Await.await().untilTrue(isAsked);
    assertThat(restarted).isNotDone();

    node.clock.jump(ofSeconds(3));

    Await.await().until(restarted::isDone);
    assertThat(restarted.join().serve().assignment.access().reveal())
        .containsEntry("secret-key", "first-MARKER");
    assertThat(node.health("job")).isEmpty();
  }
}

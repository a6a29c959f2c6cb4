package io.larder.csi.node;

import static java.time.Duration.ofMinutes;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodSpec;
import io.larder.csi.cgroup.CpuWeighting;
import io.larder.csi.cgroup.GroupReaders;
import io.larder.csi.cgroup.ServingPod;
import io.larder.csi.v1.NodePublishVolumeRequest;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.FileTime;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.OptionalLong;
import java.util.concurrent.Future;
import java.util.stream.Collectors;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** Tests mount pods on a node that allows 20 pods. The test plays the scheduler too. */
class FullNodeTest {
  private static final String NO_SLOT = "0/2 nodes are available: 1 Too many pods.";

  @AutoClose private final TestNode node = new TestNode();

  @BeforeEach
  void limitPods() {
    node.api.patchStatus(Node.class, "node-1", "allocatable: {pods: '20'}");
  }

  private void addPods(int count, Duration age) throws IOException {
    Path pods = Files.createDirectories(node.scratch.resolve("kubelet/pods"));
    for (int i = 0; i < count; i++) {
      Files.setLastModifiedTime(
          Files.createTempDirectory(pods, "other"), FileTime.from(node.clock.now().minus(age)));
    }
  }

  private String newPod(NodePublishVolumeRequest.Builder request) {
    String[] known = node.mountPodNames().toArray(String[]::new);
    var _ = node.beginPublish(request);
    return node.onlyPodExcept(known);
  }

  private void addPlaceholder(String name, String nodeName) {
    node.api.create(
        Pod.class,
        "larder/" + name,
        "metadata: {labels: {app.kubernetes.io/name: larder, app.kubernetes.io/component:"
            + " reserved-slot}}, spec: {nodeName: "
            + nodeName
            + "}");
  }

  private void refuse(String pod, String why) {
    node.api.patchStatus(
        Pod.class,
        "larder/" + pod,
        "conditions: [{type: PodScheduled, status: 'False', reason: Unschedulable, message: '"
            + why
            + "'}]");
    node.clock.advance(ofSeconds(1));
  }

  private void bind(String pod) {
    node.api.patch(Pod.class, "larder/" + pod, "spec: {nodeName: node-1}");
  }

  private String nomination(String pod) {
    return node.pod(pod).getStatus().getNominatedNodeName();
  }

  private void assertCannotPreempt(String pod) {
    PodSpec spec = node.pod(pod).getSpec();
    assertThat(spec.getPriorityClassName()).isEqualTo("larder-mount");
    assertThat(spec.getNodeName()).isNull();
    assertThat(spec.getAffinity().toString()).contains("metadata.name", "node-1");
  }

  @Test
  void aPodKeepsItsClassOnlyWhileTheNodeHasSlotsToSpare() throws IOException {
    addPods(15, ofMinutes(1));
    PodSpec first = node.pod(newPod(node.request("job"))).getSpec();

    assertThat(first.getPriorityClassName()).isEqualTo("larder");
    assertThat(first.getNodeName()).isEqualTo("node-1");
    assertCannotPreempt(newPod(node.request("other", "cache-size=0")));
  }

  @Test
  void aNodeThatIsFillingUpCountsAsFull() throws IOException {
    addPods(4, ofSeconds(1));

    assertCannotPreempt(newPod(node.request("job")));
  }

  @Test
  void aPodGivesUpEachRequestThatDoesNotFit() {
    String first =
        newPod(
            node.request("job")
                .putVolumeContext("mountCpuRequest", "2")
                .putVolumeContext("mountMemoryRequest", "1Gi"));
    assertCannotPreempt(first);

    refuse(first, "0/2 nodes are available: 1 Insufficient cpu.");
    String second = node.onlyPodExcept();
    assertCannotPreempt(second);
    assertThat(requestsOf(second)).isEqualTo(Map.of("cpu", "0", "memory", "1Gi"));
    refuse(second, "0/2 nodes are available: 1 Insufficient memory.");

    assertThat(requestsOf(node.onlyPodExcept())).isEqualTo(Map.of("cpu", "0", "memory", "0"));
    assertThat(node.api.events("data").getFirst())
        .startsWith("NodeFull")
        .endsWith("requests no cpu, because the node has too little left");
  }

  private Map<String, String> requestsOf(String pod) {
    return node
        .pod(pod)
        .getSpec()
        .getContainers()
        .getFirst()
        .getResources()
        .getRequests()
        .entrySet()
        .stream()
        .collect(Collectors.toMap(Map.Entry::getKey, request -> request.getValue().toString()));
  }

  @Test
  void onePlaceholderOfThisNodeGoesOnceThePodIsWaitingForIt() throws IOException {
    addPods(20, ofMinutes(1));
    addPlaceholder("elsewhere", "node-2");
    addPlaceholder("slot-0", "node-1");
    addPlaceholder("slot-1", "node-1");
    String pod = newPod(node.request("job"));
    node.clock.advance(ofSeconds(2));
    assertThat(node.mountPodNames()).hasSize(4);

    refuse(pod, NO_SLOT);
    node.clock.advance(ofSeconds(10));

    assertThat(nomination(pod)).isEqualTo("node-1");
    assertThat(node.mountPodNames()).hasSize(3).contains(pod, "elsewhere");
  }

  @Test
  void twoMountsTakeTurnsAtTheNomination() throws IOException {
    addPods(20, ofMinutes(1));
    addPlaceholder("slot-0", "node-1");
    addPlaceholder("slot-1", "node-1");
    String first = newPod(node.request("job"));
    String second = newPod(node.request("other", "cache-size=0"));
    refuse(first, NO_SLOT);
    refuse(second, NO_SLOT);
    assertThat(nomination(second)).isNull();

    bind(first);
    node.clock.advance(ofSeconds(1));

    assertThat(nomination(second)).isEqualTo("node-1");
    assertThat(node.mountPodNames()).containsExactlyInAnyOrder(first, second);
  }

  @Test
  void withNoSlotLeftANewMountWaitsAndSaysWhy() throws IOException {
    addPods(20, ofMinutes(1));
    Future<?> call = node.beginPublish(node.request("job"));
    String pod = node.onlyPodExcept();
    refuse(pod, NO_SLOT);
    node.clock.advance(ofSeconds(45));

    assertThat(TestNode.outcome(call)).endsWith(NO_SLOT);
    assertThat(nomination(pod)).as("it would take the slot of a hand-over").isNull();
    assertThat(node.api.events("data")).singleElement().asString().contains("reservedSlots");
  }

  @Test
  void withNoSlotLeftTheOldPodOfAHandOverGoesFirst() throws IOException {
    FakeFdStore.Server old = node.publishWithServer(node.request("job"));
    addPods(20, ofMinutes(1));
    old.requestReplacement();
    node.clock.settle();
    String next = node.onlyPodExcept(old.pod);
    assertCannotPreempt(next);
    refuse(next, NO_SLOT);
    node.clock.advance(ofSeconds(11));
    assertThat(node.mountPodNames()).contains(old.pod);
    assertThat(old.isDismissed).isFalse();

    node.clock.advance(ofSeconds(4));
    assertThat(node.mountPodNames()).containsExactly(next);
    assertThat(nomination(next)).isEqualTo("node-1");
    assertThat(old.isDismissed).isTrue();
    old.exit();
    bind(next);
    node.connect(next).serve();
    node.clock.settle();
    assertThat(node.health("job")).isEmpty();
  }

  @Test
  void adoptedPodsAndThoseThatAreStartingNeedTheWeightOfTheirWorkloads() {
    assertThat(node.service.work().isBusy()).isFalse();
    FakeFdStore.Server old = node.publishWithServer(node.request("job"));
    node.restartPlugin(TestNode.IMAGE);
    node.fdStoreOf(old.pod).reconnect(old).requestReplacement();
    node.clock.settle();

    assertThat(node.service.work().mountPods())
        .hasSize(2)
        .containsExactlyInAnyOrderElementsOf(
            node.mountPodNames().stream()
                .map(name -> node.pod(name).getMetadata().getUid())
                .map(uid -> new ServingPod(uid, OptionalLong.of(0), List.of("uid-job")))
                .toList());

    node.unpublish("job");
    node.clock.advance(ofSeconds(22));
    assertThat(node.service.work()).isEqualTo(new CpuWeighting.Work(false, List.of(), List.of()));
  }

  @Test
  void theUsersOfAMountWithACacheGroupAreThatGroupsReaders() {
    node.publishWithServer(node.request("plain"));
    node.publishWithServer(node.request("job").putVolumeContext("cacheGroup", "gpu"));

    assertThat(node.service.work().groups())
        .containsExactly(new GroupReaders("ml", "gpu", List.of("uid-job")));
  }
}

package io.larder.csi.node;

import static java.time.Duration.ofMillis;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.Pod;
import io.larder.csi.v1.NodePublishVolumeRequest;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Future;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** Tests that the user learns why the API server or the kubelet has refused a mount pod. */
class AdmissionTest {
  @AutoClose private final TestNode node = new TestNode();

  private String outcomeWithin(Duration time, NodePublishVolumeRequest.Builder request) {
    Future<?> call = node.beginPublish(request);
    node.clock.advance(time);
    return TestNode.outcome(call);
  }

  @Test
  void thePublishFailsSoonWithTheApiServersWordsAndTheValueToSet() {
    Map.of(
            "minimum cpu usage per Container is 50m, but request is 0",
            "; set the chart's value mountPods.resources.requests.cpu (or the parameter"
                + " 'mountCpuRequest')",
            "failed quota: all: must specify limits.cpu for: mount",
            "; set the chart's value mountPods.resources.limits.cpu (or the parameter"
                + " 'mountCpuLimit')",
            "exceeded quota: all, requested: limits.memory=4Gi",
            "; raise the quota, or lower the chart's value mountPods.resources.limits.memory (or"
                + " the parameter 'mountMemoryLimit')",
            "violates PodSecurity: hostPath volumes",
            "; label that namespace pod-security.kubernetes.io/enforce=privileged",
            "a team label is required",
            "")
        .forEach(
            (words, advice) ->
                node.api.whileRefusing(
                    Pod.class,
                    words,
                    () ->
                        assertThat(outcomeWithin(ofMillis(1100), node.request("a")))
                            .isEqualTo(
                                "FAILED_PRECONDITION: the API server refuses the mount pod or its"
                                    + " claim in the namespace larder: "
                                    + words
                                    + advice)));

    assertThat(node.mountDirectories()).isEmpty();
    node.publishWithServer(node.request("a"));
  }

  @Test
  void aRefusedClaimForTheCacheIsReportedToo() {
    node.api.whileRefusing(
        PersistentVolumeClaim.class,
        "exceeded quota: disks",
        () ->
            assertThat(
                    outcomeWithin(
                        ofMillis(1100), node.request("a").putVolumeContext("cacheDisk", "claim")))
                .endsWith("exceeded quota: disks"));
  }

  @Test
  void aPodThatTheKubeletRejectsTwiceFailsThePublishWithItsWords() {
    Future<?> call = node.beginPublish(node.request("a"));
    for (int attempt = 0; attempt < 2; attempt++) {
      node.api.patchStatus(
          Pod.class,
          "larder/" + node.onlyPodExcept(),
          "phase: Failed, reason: OutOfcpu, message: 'Pod was rejected: not enough cpu'");
      node.clock.advance(ofSeconds(1));
    }
    node.clock.advance(ofMillis(1100));

    assertThat(TestNode.outcome(call))
        .isEqualTo(
            "FAILED_PRECONDITION: the kubelet refuses the mount pod (OutOfcpu): Pod was rejected:"
                + " not enough cpu");
  }

  @Test
  void theUsersOfAMountLearnOnceWhyItGetsNoNewServer() {
    FakeFdStore.Server server = node.publishWithServer(node.request("a"));

    node.api.whileRefusing(
        Pod.class,
        "denied by policy",
        () -> {
          server.exit();
          node.clock.advance(ofSeconds(30));
          assertThat(node.health("a")).singleElement().asString().endsWith("denied by policy");
        });
    node.clock.advance(ofSeconds(16));

    assertThat(node.api.events("a"))
        .filteredOn(event -> event.startsWith("MountPodRefused"))
        .singleElement()
        .asString()
        .endsWith("denied by policy");
    assertThat(node.mountPodNames()).hasSize(2);
  }

  @Test
  void aDefaultCpuLimitGetsAnEventOnEachPod() {
    Future<?> call = node.beginPublish(node.request("a"));
    String pod = node.onlyPodExcept();
    node.api.patch(
        Pod.class,
        "larder/" + pod,
        "metadata: {annotations: {kubernetes.io/limit-ranger: 'LimitRanger plugin set: cpu, memory"
            + " limit for container mount'}}, spec: {containers: [{name: mount, resources: {limits:"
            + " {cpu: 200m}}}]}");
    node.connect(pod).serve();
    node.clock.advance(ofMillis(50));
    assertThat(List.of(TestNode.outcome(call), node.publish(node.request("b")))).containsOnly("OK");
    node.clock.advance(ofSeconds(3));

    for (String user : List.of("a", "b")) {
      assertThat(node.api.events(user))
          .singleElement()
          .asString()
          .startsWith("MountPodThrottled")
          .contains("limits its pod's CPU to 200m", "mountPods.resources.limits.cpu");
    }
  }
}

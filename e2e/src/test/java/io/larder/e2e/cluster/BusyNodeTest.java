package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Baseline;
import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.MountPods;
import io.larder.e2e.cluster.support.NodeLoad;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.cluster.support.PluginLogCheck;
import io.larder.e2e.cluster.support.Volumes;
import java.time.Duration;
import java.util.List;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

/** Tests mounts on a node whose CPU, or whose pod slots, other pods have taken. */
@OnCluster
@Tag("long")
@ExtendWith(PluginLogCheck.class)
class BusyNodeTest {
  private static final String PLACEHOLDERS = "--selector=app.kubernetes.io/component=reserved-slot";

  private final Kube kube = Kube.newNamespace();
  private final String node = Cluster.nodes().getFirst();
  private final MountPods mountPods = new MountPods(kube);

  @BeforeEach
  void createVolume() {
    kube.fileSystem(Volumes.with("umask 0; mkdir top; echo content >top/file"));
    Baseline.awaitNoLeftovers();
  }

  /** A pod that takes a slot but starts no container, because its volume cannot be made. */
  private String filler(String name, int cpuMillis) {
    return "---\n"
        + NodeLoad.podYaml(name, "none", "{requests: {cpu: " + cpuMillis + "m}}", "true")
            .replace("persistentVolumeClaim: {claimName: none}", "configMap: {name: none}");
  }

  private String fillers(String prefix, int count) {
    return IntStream.range(0, count)
        .mapToObj(i -> filler(prefix + i, 0))
        .collect(Collectors.joining());
  }

  @Test
  void aMountPodAndAMemberGetWeightFromAGuaranteedJobAndTakeNoneOfTheNodesCpu() {
    String member = NodeLoad.startMember(kube);
    long ownWeight = NodeLoad.weights(kube, member).pod();
    int jobMillis = NodeLoad.freeMillis() - 100;
    kube.claimWithClass(
        "data", "ReadOnlyMany", "path: /top, cacheGroup: local, mountCpuRequest: 500m", "");
    kube.apply(
        NodeLoad.podYaml(
            "job",
            "data",
            "{limits: {cpu: " + jobMillis + "m, memory: 64Mi}}",
            "until [ -e /tmp/done ]; do :; done; sleep 3600"));
    kube.waitFor("condition=Ready", "pod/job");
    String mountPod = mountPods.only();
    kube.awaitEvent("data", "gets a pod that requests no cpu");
    assertThat(kube.get("pod/job", ".status.qosClass")).isEqualTo("Guaranteed");

    long jobWeight = NodeLoad.weights(kube, "job").pod();
    Kube.eventually()
        .untilAsserted(
            () -> {
              NodeLoad.Weights weights = NodeLoad.weights(SYSTEM, mountPod);
              assertThat(weights.pod()).isEqualTo(jobWeight);
              assertThat(weights.parent()).isGreaterThan(jobWeight);
              assertThat(NodeLoad.weights(kube, member).pod()).isGreaterThan(9 * ownWeight);
            });
    assertThat(kube.exec("job", "cat file; touch /tmp/done")).isEqualTo("content");

    // A change makes the kubelet report the pod's weight, which the policy then replaces with 0.
    SYSTEM.run("annotate", "pod", mountPod, "changed=yes");
    SYSTEM.waitFor("jsonpath={.status.resources.requests.cpu}=0", "pod/" + mountPod);
    kube.run("annotate", "pod", member, "changed=yes");
    kube.waitFor("jsonpath={.status.resources.requests.cpu}=100m", "pod/" + member);
    kube.apply(filler("rest", 100));
    kube.waitFor("condition=PodScheduled", "pod/rest");
    assertNobodyWasEvicted();

    kube.run("delete", "pod", "job");
    Kube.eventually().until(() -> NodeLoad.weights(kube, member).pod() == ownWeight);
  }

  @Test
  void onANodeWithNoSlotLeftAMountStartsAndIsHandedOverAndNobodyIsEvicted() {
    kube.staticClaim("data", "ReadOnlyMany", "/top", "");
    kube.waitFor("jsonpath={.status.phase}=Bound", "pvc/data");
    SYSTEM.run("rollout", "status", "--timeout=4m", "daemonset/larder-reserved-slot-0");
    String cpu = "{requests: {cpu: " + NodeLoad.freeMillis() + "m}}";
    String job = "---\n" + NodeLoad.podYaml("job", "data", cpu, "exec 3<file; sleep 3600");

    // The job gets the last slot, and three more pods wait for any that comes free.
    kube.command("create", "-f", "-")
        .withInput(fillers("filler-", NodeLoad.freeSlots() - 1) + job + fillers("waiting-", 3))
        .withTimeout(Duration.ofMinutes(4))
        .output();
    kube.waitFor("condition=Ready", "pod/job");
    String first = mountPods.only();
    assertThat(SYSTEM.get("pod/" + first, ".spec.preemptionPolicy")).isEqualTo("Never");
    assertThat(placeholders()).isEmpty();

    SYSTEM.run("delete", "pod", first, "--timeout=2m");
    assertThat(kube.exec("job", "cat /proc/1/fd/3")).isEqualTo("content");
    kube.awaitEvent("job", "is now served by");
    kube.awaitEvent("job", "stops its pod before the next has started");
    assertNobodyWasEvicted();
    assertThat(kube.names("pods", "--field-selector=spec.nodeName=")).hasSize(3);

    kube.run("delete", "pods", "--all", "--force", "--wait=false");
    Kube.eventually().until(() -> !placeholders().isEmpty());
  }

  private List<String> placeholders() {
    return SYSTEM.names("pods", PLACEHOLDERS, "--field-selector=spec.nodeName=" + node);
  }

  private void assertNobodyWasEvicted() {
    for (Kube namespace : List.of(kube, SYSTEM)) {
      assertThat(namespace.get("events", ".items[*].reason")).doesNotContain("Preempt", "OutOf");
    }
  }
}

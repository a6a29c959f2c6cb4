package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static io.larder.e2e.cluster.support.Cluster.onNode;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Chart;
import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.MountPods;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.cluster.support.Volumes;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests the node plugin under admission rules, and in an update to a version that does not work.
 */
@OnCluster
@Tag("long")
class NodePluginTest {
  private static final String PLUGINS = "daemonset/larder-node";

  private final Kube kube = Kube.newNamespace();
  private final List<String> nodes = Cluster.nodes();
  private final MountPods mountPods = new MountPods(kube);

  NodePluginTest() {
    kube.fileSystem(
        Volumes.with(
            "umask 0; mkdir top; printf '#!/bin/sh\\necho ran' >top/run; chmod +x top/run"));
  }

  private static void limitLardersPods(String limits) {
    SYSTEM.apply(
        Kube.asYaml(
            "{apiVersion: v1, kind: LimitRange, metadata: {name: limits}, spec: {limits: [{type: Container, %s}]}}"
                .formatted(limits)));
  }

  @Test
  void aWaitingPodLearnsWhyItsMountPodIsRefusedOrThrottledAndThenGetsTheMountThatItAskedFor() {
    kube.staticClaim("both", "ReadOnlyMany, ReadWriteMany", "/top", "noexec, relatime");
    limitLardersPods("min: {cpu: 10m}");
    kube.pod("user", nodes.getFirst(), "both", "touch new; sleep 3600");

    kube.awaitEvent(
        "user",
        "minimum cpu usage per Container is 10m, but request is 0; set the chart's value"
            + " mountPods.resources.requests.cpu");
    limitLardersPods("default: {cpu: 2}, defaultRequest: {cpu: 0}");
    kube.awaitEvent("user", "limits its pod's CPU to 2");
    kube.waitFor("condition=Ready", "pod/user");

    assertThat(kube.exec("user", "echo written >file; cat file")).isEqualTo("written");
    // Whether noexec also holds inside the container is up to its runtime.
    assertThat(
            onNode(
                "node-1",
                "/var/lib/kubelet/pods/%s/volumes/*csi/*/mount/run 2>&1 || true"
                    .formatted(kube.get("pod/user", ".metadata.uid"))))
        .contains("Permission denied");
  }

  @Test
  void aVersionWhoseMountPodsDoNotStartStopsAtOneNodeAndTheLastOneCanReturn()
      throws InterruptedException {
    kube.staticClaim("data", "ReadOnlyMany", "/top", "");
    nodes.forEach(node -> kube.pod("on-" + node, node, "data", "sleep 3600"));
    nodes.forEach(node -> kube.waitFor("condition=Ready", "pod/on-" + node));
    List<String> servers = mountPods.names();
    Cluster.retag(SYSTEM.get("pod/" + servers.getFirst(), ".spec.containers[0].image"), "bad");

    Chart.install(
        "--set=image.tag=bad",
        "--set-json=mountPods.pod.env=[{\"name\": \"LARDER_JAVA_OPTS\", \"value\": \"-XX:Bad\"}]");
    kube.awaitEvent("data", ":bad did not start");
    // This is several periods of the readiness probe.
    Thread.sleep(Duration.ofSeconds(8));

    assertThat(SYSTEM.get(PLUGINS, ".status.updatedNumberScheduled")).isEqualTo("1");
    assertThat(SYSTEM.get(PLUGINS, ".status.numberReady")).isEqualTo("1");
    assertThat(SYSTEM.run("logs", Cluster.NODE_PLUGINS, "--container=driver", "--tail=-1"))
        .containsPattern("the plugin is not ready, as the mount \\w+ stays on the image");
    nodes.forEach(node -> assertThat(kube.exec("on-" + node, "./run")).isEqualTo("ran"));

    Chart.install();
    Chart.awaitRollout();
    assertThat(mountPods.names()).containsExactlyInAnyOrderElementsOf(servers);
  }
}

package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static io.larder.e2e.cluster.support.Cluster.onNode;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Baseline;
import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.MountPods;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.cluster.support.PluginLogCheck;
import io.larder.e2e.cluster.support.Volumes;
import io.larder.e2e.support.DataSet;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

/**
 * Tests a mount pod's privileges, the processes that hold its FUSE descriptor, and its shutdown.
 */
@OnCluster
@Tag("long")
@ExtendWith(PluginLogCheck.class)
class MountPodTest {
  private final Kube kube = Kube.newNamespace();
  private final List<String> nodes = Cluster.nodes();
  private final MountPods mountPods = new MountPods(kube);

  @Test
  void anOpenFileSurvivesRestartsOfItsMountPodAndTheNodePlugin() {
    DataSet data = Volumes.dataSet(10, 1);
    kube.fileSystem(data.volume());
    kube.resource("CacheGroup", "gpu", "{fileSystem: data, replicas: 1, cache: {size: 1Gi}}")
        .output();
    kube.claimWithClass(
        "uncached", "ReadOnlyMany", "cacheGroup: gpu, path: " + DataSet.PATH, "cache_size 0");
    kube.pod(
        "holder",
        nodes.getFirst(),
        "uncached",
        "exec 3<large/0; until [ -e /tmp/go ]; do sleep 0.2; done; sha256sum <&3");
    kube.pod("neighbour", nodes.getFirst(), "uncached", "sleep 3600");
    kube.waitFor("condition=Ready", "pod/holder", "pod/neighbour");

    assertThat(mountPods.names()).as("one for both").hasSize(1);
    String mountPod = "pod/" + mountPods.only();
    assertThat(SYSTEM.run("exec", mountPod, "--", "cat", "/proc/1/status"))
        .contains("Uid:\t65532", "CapBnd:\t0000000000000000", "NoNewPrivs:\t1");
    assertThat(SYSTEM.run("get", mountPod, "-o", "yaml") + SYSTEM.run("logs", mountPod))
        .contains("no-sharing=true")
        .doesNotContain("MARKER");

    assertThat(SYSTEM.get(mountPod, ".metadata.annotations"))
        .contains("daemonset-pod\":\"true")
        .doesNotContain("do-not-disrupt");

    // The next plugin has only the mount's pod to go by.
    onNode(
        "node-1",
        "truncate -s 9 /var/lib/kubelet/plugins/csi.larder.io-mounts/%s/spec.json"
            .formatted(mountPod.split("-", -1)[2]));
    SYSTEM.run("delete", "pods", Cluster.NODE_PLUGINS);
    kube.awaitEvent("holder", "as its record is unreadable");
    Kube.eventually()
        .until(() -> SYSTEM.run("logs", mountPod).contains("a new FD store holds the mount"));
    SYSTEM.run("delete", mountPod);
    kube.run("exec", "holder", "--", "touch", "/tmp/go");

    assertThat(data.checksums()).contains(kube.outputOf("holder").replace("  -", "  ./large/0"));
    assertThat(kube.run("exec", "neighbour", "--", "cat", ".stats"))
        .contains("larder_fuse_takeovers_total 1.0");

    kube.run("delete", "pod/neighbour");
    assertNothingIsLeftOnTheNodes();
  }

  @Test
  void whenPluginAndServerDieTogetherRunningPodsGetErrorsAndANewPodGetsANewMount() {
    kube.fileSystem(Volumes.with("umask 0; mkdir top; echo content >top/file"));
    kube.claimWithClass("dynamic", "ReadOnlyMany", "path: /top", "cache_size 0");
    kube.pod("user", nodes.getFirst(), "dynamic", "sleep 3600");
    kube.waitFor("condition=Ready", "pod/user");

    String holders =
        onNode(
            "node-1",
            "pgrep -f 'CsiDriver [n]ode'; echo "
                + Cluster.pidOf(mountPods.only(), MountPods.SERVER));
    assertThat(holders.lines()).hasSize(2);
    onNode("node-1", "kill -KILL " + holders.replace('\n', ' '));
    assertThat(kube.command("exec", "user", "--", "cat", "/data/file").run().err())
        .contains("not connected");

    // Use a static volume this time. It asks for the same mount as the one that is dead.
    kube.staticClaim("static", "ReadOnlyMany", "/top", "cache-size=0");
    kube.pod("successor", nodes.getFirst(), "static", "cat file");
    assertThat(kube.outputOf("successor")).isEqualTo("content");

    kube.run("delete", "pod/user");
    assertNothingIsLeftOnTheNodes();
  }

  @Test
  void aMountPodKeepsItsNodeUntilItsStagedBlocksAreUploadedWhichKarpentersDrainHastens()
      throws InterruptedException {
    TestVolume volume = Volumes.empty();
    kube.fileSystem(volume);
    kube.claimWithClass(
        "staged", "ReadWriteOnce", "path: /checkpoints", "writeback, upload-delay=1h");
    kube.pod(
        "stager",
        nodes.getLast(),
        "staged",
        "echo content >staged; grep ^larder_staging_blocks .stats");
    assertThat(kube.outputOf("stager")).isEqualTo("larder_staging_blocks 1.0");
    kube.run("delete", "pod/stager");
    String mountPod = "pod/" + mountPods.only();

    // This is longer than an idle mount is kept.
    Thread.sleep(Duration.ofSeconds(25));
    assertThat(SYSTEM.get(mountPod, ".metadata.deletionTimestamp")).isEmpty();
    assertThat(SYSTEM.get(mountPod, ".metadata.annotations"))
        .contains("do-not-disrupt\":\"true", "safe-to-evict\":\"false");
    assertThat(SYSTEM.get(mountPod, ".metadata.ownerReferences[*].kind")).isEqualTo("CSINode");
    assertThat(SYSTEM.get(mountPod, ".spec.tolerations[*].effect")).isEqualTo("NoExecute");
    assertThat(
            SYSTEM.run(
                "drain",
                nodes.getLast(),
                "--dry-run=client",
                "--delete-emptydir-data",
                "--pod-selector=app.kubernetes.io/component=mount"))
        .as("a drain needs no --force")
        .contains(mountPod.substring("pod/".length()));

    SYSTEM.run("taint", "node", nodes.getLast(), Cluster.KARPENTER_TAINT + ":NoSchedule");

    mountPods.awaitNone();
    try (Mount juicefs = volume.juiceFsWriter()) {
      assertThat(juicefs.resolve("checkpoints/staged")).hasContent("content");
    }
    assertThat(RedisServer.call(volume.metaUrl(), "ZCARD", "allSessions")).isEqualTo("0");
    assertNothingIsLeftOnTheNodes();
  }

  private static void assertNothingIsLeftOnTheNodes() {
    Baseline.awaitNoLeftovers();
    for (String node : Cluster.MACHINES) {
      assertThat(
              onNode(
                  node,
                  "grep fuse.larder /proc/1/mountinfo; ls"
                      + " /var/lib/kubelet/plugins/csi.larder.io-mounts"))
          .isEmpty();
    }
    for (String node : Cluster.MACHINES) {
      assertThat(onNode(node, "ls -l /proc/$(pgrep -f 'CsiDriver [n]ode')/fd"))
          .contains("socket:")
          .doesNotContain("/dev/fuse", "memfd");
    }
  }
}

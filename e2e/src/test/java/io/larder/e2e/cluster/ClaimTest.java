package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.support.Cluster.MOUNT_PODS;
import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static io.larder.e2e.cluster.support.Cluster.ZONE;
import static io.larder.e2e.cluster.support.Cluster.onNode;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Baseline;
import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Examples;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.cluster.support.PluginLogCheck;
import io.larder.e2e.cluster.support.Volumes;
import io.larder.e2e.support.DataSet;
import io.larder.testkit.Command;
import io.larder.testkit.Mount;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.util.List;
import java.util.Map;
import java.util.function.ToLongFunction;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

/** Tests claims on a path of a volume, and the kinds of cache disk that their mounts can use. */
@OnCluster
@Tag("long")
@ExtendWith(PluginLogCheck.class)
class ClaimTest {
  private final Kube kube = Kube.newNamespace();
  private final List<String> nodes = Cluster.nodes();

  @Test
  void podsOnTwoNodesShareAWritableClaim() throws IOException {
    TestVolume volume = Volumes.with("mkdir -p ." + DataSet.PATH);
    kube.fileSystem(volume);
    kube.resource("CacheGroup", "gpu", "{fileSystem: data, replicas: 1, cache: {size: 1Gi}}")
        .output();
    Examples.apply(kube, "checkpoints.yaml", "storageclass.yaml", "pvc.yaml");
    String saved = kube.outputOf("save");
    for (String node : nodes) {
      kube.pod(
          "writer-" + node,
          node,
          "checkpoints",
          "for i in $(seq 20); do until mkdir lock 2>/dev/null; do sleep 0.05; done; echo line"
              + " >>lines; rmdir lock; done; sha256sum latest");
    }
    nodes.forEach(node -> assertThat(kube.outputOf("writer-" + node)).isEqualTo(saved));
    kube.pod("refused", nodes.getFirst(), "imagenet", "touch new 2>&1 || true");

    assertThat(kube.outputOf("refused")).contains("Read-only file system");
    try (Mount juicefs = volume.juiceFsWriter()) {
      assertThat(Files.readAllLines(juicefs.resolve("checkpoints/lines"))).hasSize(40);
      assertThat(Command.of("sha256sum", "latest").in(juicefs.resolve("checkpoints")).output())
          .isEqualTo(saved);
    }
  }

  @Test
  void eachKindOfCacheDiskWorksOnAFullTaintedNodeAndTheZoneSelectsTheGroup() {
    // The test fills the node's free CPU, so no pod of an earlier test may release any meanwhile.
    Baseline.awaitNoLeftovers();
    List<String> evictionsBefore = evictionEvents();
    String node = nodes.getFirst();
    kube.fileSystem(
        Volumes.with(
            "mkdir wide; cd wide; seq 300 | xargs touch; chown -R 5:6 .; head -c 3M /dev/urandom"
                + " >data"));
    String disk = Cluster.localDisk(kube.unique("cache-disk"), "cache-disk");
    kube.resource("CacheGroup", "east", "{fileSystem: data, replicas: 0, cache: {size: 1Gi}}")
        .output();
    kube.run("label", "node", node, ZONE + "=east-1");
    kube.run("taint", "node", node, Cluster.TAINT + "=yes:NoSchedule");
    Map<String, String> disks =
        Map.of(
            "paths", "cacheHostPaths: '/var/fast0:/var/fast1', cacheGroupByZone: east-1=east",
            "memory", "cacheDisk: memory, mountMemoryLimit: 1Gi",
            "claim", "cacheDisk: claim, cacheStorageClass: cache-disk");
    disks.forEach(
        (name, parameters) -> {
          kube.claimWithClass(
              name, "ReadWriteMany", "path: /wide, " + parameters, "cache-size=100");
          kube.apply(
              Kube.podYaml(
                      name,
                      node,
                      name,
                      "cat data >/dev/null; until grep -q '^larder_cache_used_bytes.* [1-9]'"
                          + " .stats; do sleep 0.2; done; stat -c '%u %g' * | sort -u; sleep 3")
                  .replace("runAsUser: 1000", "runAsUser: 1000, fsGroup: 2000")
                  .replace(
                      "  restartPolicy", "  tolerations: [{operator: Exists}]\n  restartPolicy")
                  .replace(
                      "    workingDir",
                      "    resources: {requests: {cpu: %dm}}\n    workingDir"
                          .formatted(name.equals("paths") ? freeMillicores(node) : 0)));
        });
    disks.keySet().forEach(name -> assertThat(kube.outputOf(name)).isEqualTo("0 0\n5 6"));
    assertThat(SYSTEM.run("get", "pods", MOUNT_PODS, "-o", "yaml"))
        .contains(
            "cache-group=east", "group-zone=east-1", "memory: 1Gi", "claimName: larder-cache-");
    assertThat(evictionEvents()).isSubsetOf(evictionsBefore);
    assertThat(onNode("node-1", "find /var/fast0 /var/fast1 " + disk + " -path '*/raw/*' -type f"))
        .contains("/var/fast", disk);

    Kube.eventually().untilAsserted(() -> assertThat(SYSTEM.names("pvc")).isEmpty());
  }

  /** Returns the events of pods that were preempted, evicted, or rejected for lack of CPU. */
  private List<String> evictionEvents() {
    return kube.run(
            "get",
            "events",
            "--all-namespaces",
            "--no-headers",
            "-o",
            "custom-columns=:metadata.uid,:reason")
        .lines()
        .filter(event -> event.matches(".*(Preempt|Evicted|OutOfcpu).*"))
        .map(event -> event.replaceAll(" +", " ").strip())
        .toList();
  }

  private long freeMillicores(String node) {
    ToLongFunction<String> millicores =
        text ->
            text.endsWith("m")
                ? Long.parseLong(text.replace("m", ""))
                : 1000 * Long.parseLong(text);
    String requested =
        kube.run("describe", "node", node)
            .replaceFirst("(?s).*Allocated resources.*?\\n  cpu +(\\w+).*", "$1");
    return millicores.applyAsLong(kube.get("node/" + node, ".status.allocatable.cpu"))
        - millicores.applyAsLong(requested);
  }
}

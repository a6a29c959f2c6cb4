package io.larder.e2e.cluster.support;

import java.util.List;
import java.util.stream.Stream;

/** Looks at what the pods of the first node request, and at their CPU weights. */
public final class NodeLoad {
  private NodeLoad() {}

  private static String node() {
    return Cluster.nodes().getFirst();
  }

  private static String ofActivePods(String jsonPath) {
    return Cluster.SYSTEM.run(
        "get",
        "pods",
        "--all-namespaces",
        "--field-selector=status.phase!=Succeeded,status.phase!=Failed,spec.nodeName=" + node(),
        "--output=jsonpath={.items[*]" + jsonPath + "}");
  }

  private static int millis(String cpu) {
    return cpu.endsWith("m")
        ? Integer.parseInt(cpu.replace("m", ""))
        : 1000 * Integer.parseInt(cpu);
  }

  public static int allocatableMillis() {
    return millis(Cluster.SYSTEM.get("node/" + node(), ".status.allocatable.cpu"));
  }

  /** The CPU that no pod has requested. */
  public static int freeMillis() {
    return allocatableMillis()
        - Stream.of(ofActivePods(".spec.containers[*].resources.requests.cpu").split(" ", -1))
            .mapToInt(NodeLoad::millis)
            .sum();
  }

  public static int freeSlots() {
    return (int) Cluster.SYSTEM.statusNumber("node/" + node(), "allocatable.pods")
        - ofActivePods(".metadata.name").split(" ", -1).length;
  }

  /** A pod's CPU weight and that of its parent cgroup, in the unit of the node's cgroup version. */
  public record Weights(long pod, long parent) {}

  public static Weights weights(Kube kube, String pod) {
    String uid = kube.get("pod/" + pod, ".metadata.uid");
    List<Long> values =
        Cluster.onNode(
                "node-1",
                """
                file=$(find /sys/fs/cgroup/ -regex '.*pod%s[^/]*/cpu\\.\\(shares\\|weight\\)')
                cat "$file" "${file%%/*/*}/${file##*/}"
                """
                    .formatted(uid.replace('-', '.')))
            .lines()
            .map(Long::valueOf)
            .toList();
    return new Weights(values.getFirst(), values.getLast());
  }

  /** Returns the manifest of a pod on the first node, whose container has these resources. */
  public static String podYaml(String name, String claim, String resources, String script) {
    return Kube.podYaml(name, node(), claim, script)
        .replace("    workingDir:", "    resources: " + resources + "\n    workingDir:");
  }

  /** Starts the mixed group {@code local} on the first node alone, and returns its member's pod. */
  public static String startMember(Kube kube) {
    kube.resource(
            "CacheGroup",
            "local",
            "{fileSystem: data, mode: Mixed, nodeSelector: {kubernetes.io/hostname: %s}, options: [free-space-ratio=0], cache: {size: 1Gi}}"
                .formatted(node()))
        .output();
    kube.waitFor("condition=Ready", "cachegroup/local");
    return kube.names("pods", "--selector=larder.io/cache-group=local")
        .getFirst()
        .replace("pod/", "");
  }
}

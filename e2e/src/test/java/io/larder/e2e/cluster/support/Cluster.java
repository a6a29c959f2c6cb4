package io.larder.e2e.cluster.support;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import java.nio.file.Path;
import java.util.List;

/** Controls the test cluster's machines, and finds Larder's own pods on them. */
public final class Cluster {
  public static final Kube SYSTEM = new Kube("larder");

  /** The machines' names in {@code hack/cluster.sh}, in the same order as {@link #nodes}. */
  public static final List<String> MACHINES = List.of("node-1", "node-2");

  public static final Path SCRIPT = Machine.ROOT.resolve("hack/cluster.sh");

  public static final String MOUNT_PODS = "--selector=app.kubernetes.io/component=mount";
  public static final String NODE_PLUGINS = "--selector=app.kubernetes.io/component=node";

  /** A label that tests may put on a node. {@link Baseline} removes it, and also {@link #TAINT}. */
  public static final String ZONE = "topology.kubernetes.io/zone";

  public static final String TAINT = "gpu";

  /** The taint that the examples tolerate. {@link Baseline} removes it too. */
  public static final String GPU_TAINT = "nvidia.com/gpu";

  /** The taint of a node that Karpenter drains. {@link Baseline} removes it too. */
  public static final String KARPENTER_TAINT = "karpenter.sh/disrupted";

  /** The label of the nodes from {@link #addNodeWithoutKubelet}. */
  static final String NO_KUBELET = "larder.test/no-kubelet";

  /** The directory of each node under which tests keep their local disks. */
  public static final String DISKS = "/var/test-disks";

  /**
   * Mount options for a StorageClass whose downloads a test counts. See {@link
   * Larder#LONG_GROUP_TIMEOUTS}.
   */
  public static final String LONG_GROUP_TIMEOUTS = String.join(", ", Larder.LONG_GROUP_TIMEOUTS);

  private Cluster() {}

  /** Returns the names of the two nodes that run pods. */
  public static List<String> nodes() {
    return Kube.eventually()
        .until(
            () ->
                SYSTEM.names(
                    "nodes", "--selector=!node-role.kubernetes.io/control-plane,!" + NO_KUBELET),
            nodes -> nodes.size() == MACHINES.size())
        .stream()
        .map(name -> name.substring("node/".length()))
        .toList();
  }

  /** Runs a script on the machine {@code node-1} or {@code node-2}. */
  public static String onNode(String machine, String script) {
    return Command.of(SCRIPT, "on", machine, "sh", "-c", script).output();
  }

  /**
   * Returns a shell expression that, on a node, expands to the id of the pod's process whose
   * command line matches the pattern.
   */
  public static String pidOf(String pod, String commandPattern) {
    return "$(for pid in $(pgrep -f '%s'); do grep -qsz '^HOSTNAME=%s$' /proc/$pid/environ && echo $pid; done)"
        .formatted(commandPattern, pod);
  }

  static boolean isUp(String machine) {
    return Command.of(SCRIPT, "on", machine, "true").run().exitCode() == 0;
  }

  public static void start(String machine) {
    Command.of(SCRIPT, "start-node", MACHINES.indexOf(machine) + 1).output();
  }

  /** Stops the machine abruptly, as a power cut would. */
  public static void stop(String machine) {
    Command.of(SCRIPT, "stop-node", MACHINES.indexOf(machine) + 1).output();
  }

  /**
   * Returns the operator's pod that is the leader. It waits if the Lease still names a pod that is
   * gone.
   */
  public static String leader() {
    // The Lease does not exist until the first leader creates it.
    return Kube.eventually()
        .ignoreException(IllegalStateException.class)
        .until(
            () -> SYSTEM.get("lease/larder-operator", ".spec.holderIdentity"),
            holder -> SYSTEM.names("pods").contains("pod/" + holder));
  }

  /**
   * Adds a PersistentVolume of this class on the first node, as a provisioner of local disks would.
   * Returns its directory.
   */
  public static String localDisk(String name, String storageClass) {
    String path = DISKS + "/" + name;
    onNode("node-1", "mkdir -p " + path);
    SYSTEM.apply(
        Kube.asYaml(
            "{apiVersion: v1, kind: PersistentVolume, metadata: {name: %s}, spec: {storageClassName: %s, accessModes: [ReadWriteOnce], capacity: {storage: 1Ti}, local: {path: %s}, nodeAffinity: {required: {nodeSelectorTerms: [{matchExpressions: [{key: kubernetes.io/hostname, operator: In, values: [%s]}]}]}}}}"
                .formatted(name, storageClass, path, nodes().getFirst())));
    return path;
  }

  /** Adds a Node with these labels that no machine stands behind. {@link Baseline} deletes it. */
  public static void addNodeWithoutKubelet(String name, String labels) {
    SYSTEM.apply(
        Kube.asYaml(
            "{apiVersion: v1, kind: Node, metadata: {name: %s, labels: {%s: '', %s}}}"
                .formatted(name, NO_KUBELET, labels)));
  }

  /** Gives an image a second tag on both nodes, and returns its new name. */
  public static String retag(String image, String tag) {
    String next = image.replaceFirst("[^:]*$", tag);
    for (String machine : MACHINES) {
      onNode(
          machine,
          "ctr -n k8s.io images tag --force docker.io/library/%s docker.io/library/%s"
              .formatted(image, next));
    }
    return next;
  }
}

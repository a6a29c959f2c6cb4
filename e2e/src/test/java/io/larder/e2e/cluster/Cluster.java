package io.larder.e2e.cluster;

import io.larder.e2e.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import java.nio.file.Path;
import java.util.List;

/** The test cluster's machines, and Larder's own pods on them. */
final class Cluster {
  static final Kube SYSTEM = new Kube("larder");

  /** As {@code hack/cluster.sh} names them, in the order of {@link #nodes}. */
  static final List<String> MACHINES = List.of("node-1", "node-2");

  static final Path SCRIPT = Machine.ROOT.resolve("hack/cluster.sh");

  static final String MOUNT_PODS = "--selector=app.kubernetes.io/component=mount";
  static final String NODE_PLUGINS = "--selector=app.kubernetes.io/component=node";

  /** The label and the taint that tests may give to a node. The baseline removes them. */
  static final String ZONE = "topology.kubernetes.io/zone";

  static final String TAINT = "gpu";

  /** The directory of each node under which tests keep their local disks. */
  static final String DISKS = "/var/test-disks";

  /** The mount options of a StorageClass whose downloads a test counts. */
  static final String UNHURRIED = String.join(", ", Larder.UNHURRIED);

  private Cluster() {}

  /** The names of the two nodes that run pods. */
  static List<String> nodes() {
    return Kube.eventually()
        .until(
            () -> SYSTEM.names("nodes", "--selector=!node-role.kubernetes.io/control-plane"),
            nodes -> nodes.size() == MACHINES.size())
        .stream()
        .map(name -> name.substring("node/".length()))
        .toList();
  }

  /** Runs a script on the machine {@code node-1} or {@code node-2}. */
  static String onNode(String machine, String script) {
    return Command.of(SCRIPT, "on", machine, "sh", "-c", script).output();
  }

  /** A shell expression for a node, which gives the id of a pod's process with such a command. */
  static String pidOf(String pod, String commandPattern) {
    return "$(for pid in $(pgrep -f '%s'); do grep -qsz '^HOSTNAME=%s$' /proc/$pid/environ && echo $pid; done)"
        .formatted(commandPattern, pod);
  }

  static boolean isUp(String machine) {
    return Command.of(SCRIPT, "on", machine, "true").run().exitCode() == 0;
  }

  static void start(String machine) {
    Command.of(SCRIPT, "start-node", MACHINES.indexOf(machine) + 1).output();
  }

  /** Cuts its power. */
  static void stop(String machine) {
    Command.of(SCRIPT, "stop-node", MACHINES.indexOf(machine) + 1).output();
  }

  /** The pod of the operator that leads. For a while, the lease can name one that has gone. */
  static String leader() {
    return Kube.eventually()
        .ignoreException(IllegalStateException.class) // The first leader makes the lease.
        .until(
            () -> SYSTEM.get("lease/larder-operator", ".spec.holderIdentity"),
            holder -> SYSTEM.names("pods").contains("pod/" + holder));
  }

  /**
   * Adds a volume of this class on the first node, such as a provisioner of local disks would make.
   * Returns its directory.
   */
  static String localDisk(String name, String storageClass) {
    String path = DISKS + "/" + name;
    onNode("node-1", "mkdir -p " + path);
    SYSTEM.apply(
        Kube.asYaml(
            "{apiVersion: v1, kind: PersistentVolume, metadata: {name: %s}, spec: {storageClassName: %s, accessModes: [ReadWriteOnce], capacity: {storage: 1Ti}, local: {path: %s}, nodeAffinity: {required: {nodeSelectorTerms: [{matchExpressions: [{key: kubernetes.io/hostname, operator: In, values: [%s]}]}]}}}}"
                .formatted(name, storageClass, path, nodes().getFirst())));
    return path;
  }
}

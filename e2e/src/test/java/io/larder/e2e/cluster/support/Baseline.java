package io.larder.e2e.cluster.support;

import static io.larder.e2e.cluster.support.Cluster.MACHINES;
import static io.larder.e2e.cluster.support.Cluster.MOUNT_PODS;
import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.testkit.Command;
import java.util.List;
import java.util.Set;
import org.junit.jupiter.api.extension.ExtensionContext;
import org.junit.jupiter.api.extension.TestInstanceFactoryContext;
import org.junit.jupiter.api.extension.TestInstancePreConstructCallback;
import org.junit.jupiter.api.extension.TestWatcher;

/**
 * Gives each test the same cluster: both nodes are up and schedulable, the chart runs with its
 * standard values, and there is no StorageClass. Tests need not clean up after themselves.
 *
 * <p>After a test has passed, its namespaces are deleted while the next test runs, which saves
 * about half a minute each time. After a failure, and at the start of a run, the cluster's state is
 * unknown. Larder is then removed by force, with its mounts and its files on the nodes, and
 * installed again.
 *
 * <p>Redis and S3 are not reset, because a test that stops or changes one starts its own.
 */
public final class Baseline implements TestInstancePreConstructCallback, TestWatcher {
  private static final String TEST_NAMESPACES =
      "--selector=kubernetes.io/metadata.name notin (default, kube-node-lease, kube-public,"
          + " kube-system, larder, local-path-storage)";

  private static final String NO_FINALIZERS = "{\"metadata\": {\"finalizers\": null}}";

  private static final String CLEAR_NODE =
      """
      awk '/ - fuse.larder / || (/ - erofs / && $5 ~ "^/var/lib/kubelet/") { print $5 }' /proc/1/mountinfo |
        xargs -r umount --force --lazy --no-canonicalize --internal-only
      rm -rf --one-file-system /var/cache/larder/* /var/fast0/* /var/fast1/* /mnt/shared/* \\
        /var/lib/kubelet/direct /var/lib/kubelet/sanity* %s
      """
          .formatted(Cluster.DISKS);

  private static boolean hasLastTestPassed;

  /** Several tests may share one instance, and the state is unknown if any of them has failed. */
  private static boolean hasInstanceFailed;

  @Override
  public void preConstructTestInstance(
      TestInstanceFactoryContext factory, ExtensionContext context) {
    boolean isStateKnown = hasLastTestPassed && !hasInstanceFailed;
    hasLastTestPassed = false;
    hasInstanceFailed = false;
    restoreNodes();
    SYSTEM.run("delete", "limitranges", "--all");
    if (isStateKnown) {
      // Delete WarmupJobs first. One whose Secret is already gone keeps trying to release its pin
      // for minutes.
      Command.of("kubectl", "delete", "warmupjobs", "--all", "--all-namespaces", "--wait=false")
          .output();
    } else {
      removeLarder();
    }
    deleteSnapshots();
    SYSTEM.run("delete", "namespaces", TEST_NAMESPACES, "--wait=false");
    SYSTEM.run("delete", "storageclasses", "--all");
    if (!Chart.isStandard()) {
      Chart.install();
    }
    Chart.awaitRollout();
    if (!isStateKnown) {
      awaitNoLeftovers();
    }
    deleteUnboundVolumes();
  }

  @Override
  public void testSuccessful(ExtensionContext context) {
    hasLastTestPassed = true;
  }

  @Override
  public void testFailed(ExtensionContext context, Throwable cause) {
    hasInstanceFailed = true;
  }

  /**
   * Waits until the pods and resources of earlier tests have gone. A test that looks at the whole
   * cluster calls this before it mounts anything.
   */
  public static void awaitNoLeftovers() {
    Kube.eventually()
        .untilAsserted(
            () -> {
              assertThat(SYSTEM.run("get", "namespaces", "--no-headers"))
                  .doesNotContain("Terminating");
              assertThat(SYSTEM.names("pods", MOUNT_PODS)).isEmpty();
            });
  }

  private static void restoreNodes() {
    MACHINES.stream().filter(machine -> !Cluster.isUp(machine)).forEach(Cluster::start);
    SYSTEM.run("delete", "nodes", "--selector=" + Cluster.NO_KUBELET);
    List<String> nodes = Cluster.nodes();
    SYSTEM.run("uncordon", nodes);
    SYSTEM.run("label", "nodes", nodes, Cluster.ZONE + "-");
    // This fails for a node that has no such taint.
    for (String taint : List.of(Cluster.TAINT, Cluster.GPU_TAINT, Cluster.KARPENTER_TAINT)) {
      SYSTEM.command("taint", "nodes", nodes, taint + "-").run();
    }
  }

  /**
   * Removes Larder by force. The plugins and the servers are ended first, because calls on a mount
   * stop hanging once both are gone.
   */
  private static void removeLarder() {
    Chart.uninstall();
    if (!Chart.hasCrds()) {
      return; // The cluster is new.
    }
    SYSTEM.run("delete", "pods", "--all", "--grace-period=1", "--timeout=4m");
    MACHINES.forEach(machine -> Cluster.onNode(machine, CLEAR_NODE));
    for (String name : SYSTEM.names("namespaces", TEST_NAMESPACES)) {
      var kube = new Kube(name.substring("namespace/".length()));
      kube.names("larder").forEach(resource -> removeFinalizers(kube, resource));
      kube.run("delete", "larder", "--all", "--wait=false");
    }
    SYSTEM.run("delete", "pvc,leases", "--all", "--wait=false");
  }

  /**
   * Removes unbound volumes by force, because the driver cannot delete a volume whose FileSystem
   * was deleted with its namespace.
   */
  private static void deleteUnboundVolumes() {
    String volumes =
        SYSTEM.run(
            "get", "pv", "-o", "jsonpath={.items[?(@.status.phase!=\"Bound\")].metadata.name}");
    if (!volumes.isEmpty()) {
      List<String> names = List.of(volumes.split(" ", -1));
      SYSTEM.run("delete", "pv", names, "--wait=false", "--ignore-not-found");
      names.forEach(name -> removeFinalizers(SYSTEM, "pv/" + name));
    }
  }

  /** Removes snapshots by force, because the driver cannot delete them without their Secret. */
  private static void deleteSnapshots() {
    String namespaces =
        SYSTEM.run("get", "volumesnapshots", "-A", "-o", "jsonpath={.items[*].metadata.namespace}");
    for (String namespace : Set.copyOf(List.of(namespaces.split(" ", -1)))) {
      if (!namespace.isEmpty()) {
        deleteByForce(new Kube(namespace), "volumesnapshots");
      }
    }
    deleteByForce(SYSTEM, "volumesnapshotcontents,volumesnapshotclasses");
  }

  private static void deleteByForce(Kube kube, String kinds) {
    for (String name : kube.names(kinds)) {
      kube.run("delete", name, "--wait=false", "--ignore-not-found");
      removeFinalizers(kube, name);
    }
  }

  private static void removeFinalizers(Kube kube, String resource) {
    var result = kube.command("patch", resource, "--type=merge", "--patch", NO_FINALIZERS).run();
    if (result.exitCode() != 0) {
      assertThat(result.err()).as("it has gone meanwhile").contains("NotFound");
    }
  }
}

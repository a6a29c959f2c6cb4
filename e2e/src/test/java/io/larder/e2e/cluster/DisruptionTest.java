package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static io.larder.e2e.cluster.support.Cluster.onNode;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Baseline;
import io.larder.e2e.cluster.support.Chart;
import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.cluster.support.Volumes;
import io.larder.e2e.support.Larder;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import java.time.Instant;
import java.util.List;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests that Larder recovers from losing its RBAC role, its connections to the API server, a node,
 * or the chart.
 */
@OnCluster
@Tag("long")
class DisruptionTest {
  private final Kube kube = Kube.newNamespace();
  private final List<String> nodes = Cluster.nodes();
  private final TestVolume volume = Volumes.empty();

  DisruptionTest() {
    kube.fileSystem(volume);
    kube.resource("CacheGroup", "all", "{fileSystem: data, mode: Mixed, cache: {size: 1Gi}}")
        .output();
    kube.waitFor("condition=Ready", "lcg/all");
  }

  /**
   * Starts a pod on the second node, which writes a file in the claim {@code work} and keeps
   * running.
   */
  private void startWriter() {
    kube.storageClass("upheaval", "fileSystem: data, cacheGroup: all", "");
    kube.claim("work", "upheaval", "ReadWriteMany");
    kube.pod("writer", nodes.getLast(), "work", "sleep 3600");
    kube.waitFor("condition=Ready", "pod/writer");
    kube.exec("writer", "echo kept >file");
  }

  /**
   * Changes the FileSystem's spec, and returns an action that waits until the operator has observed
   * the change.
   */
  private Runnable change(String namespace) {
    kube.patch("lfs/data", "{\"spec\": {\"allowedNamespaces\": [\"" + namespace + "\"]}}");
    String generation = kube.get("lfs/data", ".metadata.generation");
    return () -> kube.waitFor("jsonpath={.status.observedGeneration}=" + generation, "lfs/data");
  }

  /**
   * Returns the API server's counters of writes to the kinds of resource that the operator manages.
   */
  private List<String> writes() {
    return kube.run("get", "--raw", "/metrics")
        .lines()
        .filter(
            line ->
                line.matches(
                    "apiserver_request_total.*resource=\"(filesystems|cachegroups|daemonsets|statefulsets|secrets)\".*verb=\"(APPLY|PATCH|PUT|POST)\".*"))
        .toList();
  }

  private double reconciliations() {
    return kube.run(
            "get",
            "--raw",
            "/api/v1/namespaces/larder/pods/" + Cluster.leader() + ":9567/proxy/metrics")
        .lines()
        .filter(
            line -> line.startsWith("larder_operator_reconciliations_total{kind=\"FileSystem\""))
        .mapToDouble(line -> Double.parseDouble(line.replaceFirst(".* ", "")))
        .sum();
  }

  @Test
  void theOperatorWritesNothingWhileNothingChanges() {
    Baseline.awaitNoLeftovers();
    startWriter();

    Kube.eventually()
        .untilAsserted(
            () -> {
              List<String> before = writes();
              double rounds = reconciliations() + kube.names("lfs", "--all-namespaces").size();
              Kube.eventually().until(() -> reconciliations() >= rounds);
              assertThat(writes()).isNotEmpty().isEqualTo(before);
            });
  }

  @Test
  void theOperatorResumesOnceItsRoleIsRestored() {
    String sinceStart = "--since-time=" + Instant.now();
    kube.run("delete", "clusterrolebinding/larder-operator-tenants");
    Runnable awaitSeen = change("a");
    Kube.eventually()
        .until(
            () ->
                SYSTEM
                    .run("logs", Cluster.leader(), sinceStart)
                    .contains("cannot list the resources"));
    assertThat(kube.get("lfs/data", ".status.observedGeneration")).isEqualTo("1");

    Chart.install();

    awaitSeen.run();
    kube.waitFor("condition=Ready", "lfs/data", "lcg/all");
  }

  @Test
  void theOperatorRecoversFromWatchesThatHang() {
    String leader = Cluster.leader();
    String machine =
        Cluster.MACHINES.get(nodes.indexOf(SYSTEM.get("pod/" + leader, ".spec.nodeName")));
    // Drop all packets to the leader's current connections. New connections still work.
    String inPod = "nsenter -t " + Cluster.pidOf(leader, "operator.[L]arderOperator") + " -n ";
    String ports =
        onNode(
            machine,
            inPod + "ss -Htn dport = :443 | sed -E 's/.*:([0-9]+) .*:443.*/\\1/' | paste -sd,");
    assertThat(ports).contains(",");
    onNode(
        machine,
        inPod
            + "nft 'add table inet silence; add chain inet silence in { type filter hook input"
            + " priority 0; }; add rule inet silence in tcp dport { "
            + ports
            + " } drop'");

    change("b").run();
    // Delete the pod, because its firewall rule would otherwise affect later tests.
    SYSTEM.run("delete", "pod", leader);
  }

  @Test
  void aTaintedOrDeadNodeHoldsUpNoWarmUpAndADeletedOneUploadsItsStagedBlocksWhenItReturns() {
    startWriter();
    String node = nodes.getLast();
    kube.storageClass("delayed", "fileSystem: data", "mountOptions: [writeback, upload-delay=1h]");
    kube.claim("delayed", "delayed", "ReadWriteMany");
    kube.pod("stager", node, "delayed", "echo staged >file");
    kube.outputOf("stager");
    Supplier<String> check = () -> Larder.command("fsck", volume.metaUrl()).run().out();
    assertThat(check.get()).contains("/file needs the object");
    kube.exec("writer", "for i in $(seq 20); do echo $i >$i; done");
    moveTheOperatorToTheSecondNode();
    kube.run("taint", "node", node, Cluster.TAINT + "=broken:NoSchedule");
    // A taint alone does not make the DaemonSet's controller count its pods again.
    kube.run("annotate", "daemonset/all-cache", "test=recount");
    kube.waitFor("jsonpath={.status.numberMisscheduled}=1", "daemonset/all-cache");
    assertThatAWarmUpCompletes("tainted", "2 of 2 members are ready");

    Cluster.stop("node-2");
    assertThatAWarmUpCompletes("dead", "(its node " + node + " is not ready)");

    kube.run("delete", "node", node);

    Kube.eventually()
        .until(
            () ->
                kube.names("pods", "--all-namespaces", "--field-selector=spec.nodeName=" + node)
                    .isEmpty());
    Kube.eventually()
        .untilAsserted(
            () ->
                assertThat(
                        RedisServer.call(volume.metaUrl(), "HKEYS", "larder:v1:group:all:members"))
                    .isEqualTo(nodes.getFirst() + "." + kube.namespace()));
    kube.waitFor("jsonpath={.status.members}=1/1", "lcg/all");

    Cluster.start("node-2");
    Kube.eventually().untilAsserted(() -> assertThat(check.get()).contains("no problems"));
  }

  /** The replicas are only spread where that is possible, so they can all die with one node. */
  private void moveTheOperatorToTheSecondNode() {
    kube.run("cordon", nodes.getFirst());
    SYSTEM.run(
        "delete",
        "pods",
        "--selector=app.kubernetes.io/component=operator",
        "--field-selector=spec.nodeName=" + nodes.getFirst());
    Chart.awaitRollout();
    kube.run("uncordon", nodes.getFirst());
  }

  private void assertThatAWarmUpCompletes(String name, String groupMessage) {
    Kube.eventually()
        .untilAsserted(
            () -> assertThat(kube.messageFor("lcg/all", "Ready", "Ready")).endsWith(groupMessage));
    kube.resource("WarmupJob", name, "{cacheGroup: all, claim: work}").output();
    kube.waitFor("condition=Complete", "warmupjob/" + name);
  }

  @Test
  void dataSurvivesUninstallingTheChartAndReinstallingItForOneNamespace() {
    startWriter();
    String onlyOurs = "--set=namespaces={" + kube.namespace() + "}";
    Chart.uninstall();
    onNode("node-1", "mkdir -p /var/wrong/plugins_registry");
    onNode("node-2", "mkdir -p /var/wrong/plugins_registry");
    Chart.install(onlyOurs, "--set=node.kubeletDir=/var/wrong");
    Kube elsewhere = Kube.newNamespace();
    elsewhere.resource("FileSystem", "data", "{embedded: {}}").output();
    Kube.eventually()
        .untilAsserted(
            () ->
                assertThat(SYSTEM.run("get", "pods", Cluster.NODE_PLUGINS, "-o", "yaml"))
                    .contains("node.kubeletDir"));

    Chart.install(onlyOurs);
    kube.pod("reader", nodes.getFirst(), "work", "cat file");

    assertThat(kube.outputOf("reader")).isEqualTo("kept");
    change("c").run();
    assertThat(elsewhere.get("lfs/data", ".status")).isEmpty();
    assertThat(SYSTEM.names("serviceaccounts")).doesNotContain("serviceaccount/larder-node");
    for (String account : List.of("operator", "controller", "node-plugin")) {
      String as = "--as=system:serviceaccount:larder:larder-" + account;
      assertThat(
              Stream.of(kube, elsewhere)
                  .map(
                      tenant ->
                          tenant
                              .command("auth", "can-i", "get", "secrets", as)
                              .run()
                              .out()
                              .strip()))
          .containsExactly(account.equals("node-plugin") ? "no" : "yes", "no");
    }
  }
}

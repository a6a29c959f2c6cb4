package io.larder.e2e.cluster;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.cluster.support.Volumes;
import io.larder.e2e.support.DataSet;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests the kinds of cache disk that a CacheGroup's members can have. */
@OnCluster
@Tag("long")
class GroupDiskTest {
  private final Kube kube = Kube.newNamespace("privileged");
  private final List<String> nodes = Cluster.nodes();

  @Test
  void eachKindOfDiskHoldsACacheAndOneThatIsTooSmallFailsItsWarmUp() {
    kube.fileSystem(Volumes.dataSet(10, 1).volume());
    Cluster.localDisk(kube.unique("disk"), "disk");
    Map.of(
            "memory",
            "size: 20Mi, memory: {}",
            "host",
            "size: 1Gi, hostPath: {path: " + Cluster.DISKS + "/host}",
            "claim",
            "size: 1Gi, volumeClaimTemplate: {spec: {storageClassName: disk, accessModes:"
                + " [ReadWriteOnce], resources: {requests: {storage: 1Gi}}}}")
        .forEach(
            (name, cache) -> {
              kube.resource(
                      "CacheGroup",
                      name,
                      "{fileSystem: data, options: [free-space-ratio=0], cache: {" + cache + "}}")
                  .output();
              kube.resource(
                      "WarmupJob",
                      name,
                      "{cacheGroup: " + name + ", paths: [" + DataSet.PATH + "/large/0]}")
                  .output();
            });

    kube.waitFor("condition=Complete", "warmupjob/host", "warmupjob/claim");
    kube.waitFor("condition=Failed", "warmupjob/memory");
    assertThat(kube.messageFor("warmupjob/memory", "Failed", "NotCached"))
        .containsPattern("nothing was fetched: \\S+ needs 70.. MiB, and has room for ");
    assertThat(kube.get("warmupjob/memory", ".status.bytesDone")).isEqualTo("0");

    kube.run("delete", "larder", "--all");
    Kube.eventually().until(() -> kube.names("pods,statefulsets,jobs,pvc").isEmpty());
  }

  @Test
  void aMixedGroupHasAMemberOnEachNodeAndKeepsItsDisksThroughAnUpdate() {
    kube.fileSystem(Volumes.dataSet(10, 2).volume());
    String spec =
        "{fileSystem: data, mode: Mixed, options: [free-space-ratio=0, %1$s], cache: {size: 1Gi,"
            + " hostPath: {path: %3$s/mixed}}, overrides: [{name: big, nodeLabel:"
            + " kubernetes.io/hostname, values: [%2$s], hostNetwork: true, cache: {size: 3Gi,"
            + " hostPath: {paths: [%3$s/nvme0, %3$s/nvme1]}}}]}";
    kube.resource(
            "CacheGroup",
            "mixed",
            spec.formatted("group-grace=10m", nodes.getLast(), Cluster.DISKS))
        .output();
    kube.resource("WarmupJob", "mixed", "{cacheGroup: mixed, paths: [" + DataSet.PATH + "/large]}")
        .output();
    kube.waitFor("condition=Complete", "warmupjob/mixed");
    Kube.eventually()
        .until(
            () ->
                kube.row("cachegroup/mixed").containsAll(List.of("2/2", "4.0 GiB"))
                    && kube.statusNumber("cachegroup/mixed", "usedBytes") > 140 << 20);
    String used = kube.get("cachegroup/mixed", ".status.usedBytes");
    List<String> before = kube.names("pods", "--selector=larder.io/cache-group=mixed");

    kube.resource(
            "CacheGroup", "mixed", spec.formatted("group-tls", nodes.getLast(), Cluster.DISKS))
        .output();

    Kube.eventually()
        .until(
            () -> {
              assertThat(
                      kube.run(
                          "get", "pods", "--selector=larder.io/cache-group=mixed", "--no-headers"))
                  .as("a member that is up")
                  .containsPattern("1/1 +Running");
              return Collections.disjoint(before, kube.names("pods"))
                  && kube.row("cachegroup/mixed").contains("True");
            });
    Kube.eventually().until(() -> kube.get("cachegroup/mixed", ".status.usedBytes").equals(used));
    assertThat(kube.get("cachegroup/mixed", ".status.downloadedBytes")).isEqualTo("0");
    kube.run("delete", "larder", "--all");
    Kube.eventually().until(() -> kube.names("pods,daemonsets").isEmpty());
  }
}

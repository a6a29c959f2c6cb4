package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Examples;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.cluster.support.PluginLogCheck;
import io.larder.e2e.cluster.support.Volumes;
import io.larder.e2e.support.Dashboard;
import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.Prometheus;
import java.util.List;
import java.util.Map;
import java.util.function.ToLongFunction;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

/** Tests pods that read a data set through the cache group in {@code examples/}. */
@OnCluster
@Tag("long")
@ExtendWith(PluginLogCheck.class)
class DataSetTest {
  private final Kube kube = Kube.newNamespace();
  private final List<String> nodes = Cluster.nodes();

  /**
   * Starts the example's cache group, and creates the claim {@code data}, which has no local cache.
   */
  private void startGroupAndClaim() {
    Examples.apply(kube, "cachegroup.yaml");
    kube.claimWithClass(
        "data", "ReadOnlyMany", "cacheGroup: gpu, path: " + DataSet.PATH, "cache-size=0");
    kube.waitFor("condition=Ready", "cachegroup/gpu");
  }

  @Test
  void podsOnTwoNodesReadColdDataThatS3ServesOnce() {
    DataSet data = Volumes.countedDataSet(2500, 2);
    kube.fileSystem(data.volume());
    Examples.apply(kube, "cachegroup.yaml");
    kube.claimWithClass(
        "data",
        "ReadOnlyMany",
        "cacheGroup: gpu, path: " + DataSet.PATH,
        Cluster.LONG_GROUP_TIMEOUTS);
    kube.waitFor("condition=Ready", "cachegroup/gpu");
    List<String> readers = List.of("reader-0", "reader-1", "reader-2", "reader-3");
    IntStream.range(0, 4)
        .forEach(i -> kube.pod(readers.get(i), nodes.get(i % 2), "data", "sleep 3600"));
    readers.forEach(reader -> kube.waitFor("condition=Ready", "pod/" + reader));
    long before = data.volume().bytesServed();

    assertThat(Larder.inParallel(readers, reader -> kube.exec(reader, DataSet.CHECKSUMS)))
        .containsOnly(data.checksums());

    // A mount downloads a block itself only when a member responds late, and it counts each such
    // read.
    ToLongFunction<String> ofBothMounts =
        name -> kube.metric("reader-0", name) + kube.metric("reader-1", name);
    long byMounts = ofBothMounts.applyAsLong("larder_store_downloaded_bytes_total");
    long lateReads =
        ofBothMounts.applyAsLong("larder_group_hedges_total")
            + ofBothMounts.applyAsLong("larder_group_fallbacks_total");
    assertThat(byMounts).isLessThanOrEqualTo(lateReads * (4 << 20));
    long byGroup = data.volume().bytesServed() - before - byMounts;
    // Sparse files are far longer than their objects, so compare with what the bucket holds.
    long stored = data.storedBytes();
    assertThat(byGroup).isBetween((long) (stored * 0.9), (long) (stored * 1.02));
    Kube.eventually()
        .untilAsserted(
            () ->
                assertThat(kube.statusNumber("cachegroup/gpu", "downloadedBytes"))
                    .as("all that S3 has counted, but for the few bytes of the operator's checks")
                    .isBetween(byGroup - 10_000, byGroup + 10_000));
  }

  @Test
  void aWarmUpFillsMembersThatLostTheirDisks() {
    DataSet data = Volumes.dataSet(300, 1);
    kube.fileSystem(data.volume());
    startGroupAndClaim();
    kube.pod("first", nodes.getFirst(), "data", "cat large/0 >/dev/null");
    Kube.eventually().until(() -> kube.statusNumber("cachegroup/gpu", "usedBytes") > 0);
    kube.outputOf("first");

    kube.run("delete", "pods", "--selector=larder.io/cache-group=gpu");
    Kube.eventually()
        .until(() -> kube.row("cachegroup/gpu").containsAll(List.of("True", "3/3", "0 B")));
    Examples.apply(kube, "warmupjob.yaml");
    kube.resource(
            "WarmupJob", "mistaken", "{cacheGroup: gpu, paths: ['/$(HOME) données'], pin: 72h}")
        .output();

    kube.waitFor("condition=Complete", "warmupjob/imagenet");
    assertThat(kube.row("warmupjob/imagenet")).startsWith("imagenet", "gpu", "Complete", "100%");
    assertThat(kube.get("warmupjob/imagenet", ".status.bytesDone"))
        .isEqualTo(Long.toString(data.distinctBytes()));
    assertThat(kube.get("warmupjob/imagenet", ".status.files"))
        .isEqualTo(Long.toString(data.distinctFiles()));
    kube.waitFor("condition=Failed", "warmupjob/mistaken");
    assertThat(kube.messageFor("warmupjob/mistaken", "Failed", "NoSuchEntry"))
        .isEqualTo("'/$(HOME) données' does not exist in the volume");
    assertEveryDashboardPanelHasData();
  }

  private void assertEveryDashboardPanelHasData() {
    kube.pod(
        "watched",
        nodes.getFirst(),
        "data",
        "while :; do cat small/$((i = (${i:-0} + 1) % 300)) >/dev/null; sleep 0.1; done");
    kube.waitFor("condition=Ready", "pod/watched");
    List<String> targets = Stream.of(SYSTEM, kube).flatMap(DataSetTest::metricsAddresses).toList();
    try (var prometheus = new Prometheus(targets)) {
      var dashboard = new Dashboard(prometheus);
      Kube.eventually()
          .untilAsserted(
              () -> {
                assertThat(dashboard.emptyPanels()).isEmpty();
                assertThat(dashboard.value("Warm-up progress")).isEqualTo(1);
                assertThat(dashboard.query("larder_csi_call_duration_seconds_count")).isNotEmpty();
                assertThat(
                        dashboard.query(
                            "larder_operator_reconcile_duration_seconds_count{kind=\"CacheGroup\"}"))
                    .isNotEmpty();
              });
    }
    // On a busy machine, the object store really is slow.
    assertThat(kube.get("cachegroup/gpu", ".status.conditions[?(@.type==\"Healthy\")].reason"))
        .isIn("Healthy", "SlowStore");
  }

  private static Stream<String> metricsAddresses(Kube kube) {
    return kube.run(
            "get",
            "pods",
            "--selector=app.kubernetes.io/name=larder",
            "--field-selector=status.phase=Running",
            "-o",
            "jsonpath={range"
                + " .items[*]}{.status.podIP}:{.spec.containers[*].ports[?(@.name==\"metrics\")].containerPort}{\"\\n"
                + "\"}{end}")
        .lines()
        .filter(address -> !address.endsWith(":"));
  }

  @Test
  void aWarmGroupServesNewPodsWithoutS3EvenAfterScalingUpAndDown() {
    DataSet data = Volumes.dataSet(1000, 2);
    try (FaultProxy s3 = data.volume().s3Proxy()) {
      kube.fileSystem("data", Map.of("metaurl", data.volume().metaUrl(), "bucket", s3.url()));
      startGroupAndClaim();
      Examples.apply(kube, "warmupjob.yaml", "storageclass.yaml", "pvc.yaml");
      kube.waitFor("condition=Complete", "warmupjob/imagenet");
    }
    assertThat(kube.messageFor("filesystem/data", "Ready", "StoreUnavailable"))
        .startsWith("cannot reach the bucket");

    kube.pod("offline", nodes.getLast(), "data", DataSet.CHECKSUMS);
    Examples.apply(kube, "pod.yaml");

    assertThat(kube.outputOf("offline")).isEqualTo(data.checksums());
    assertThat(kube.outputOf("train")).startsWith("read " + data.bytes() + " bytes in ");
    Kube.eventually()
        .untilAsserted(
            () -> assertThat(kube.row("cachegroup/gpu")).contains("True", "3/3", "100%"));

    kube.run("scale", "cachegroup/gpu", "--replicas=4");
    kube.waitFor("jsonpath={.status.members}=4/4", "cachegroup/gpu");
    assertThat(kube.get("poddisruptionbudget/gpu-cache", ".status.expectedPods")).isEqualTo("4");
    assertThat(kube.names("pods", "--selector=" + kube.get("cachegroup/gpu", ".status.selector")))
        .hasSize(4);

    kube.run("scale", "cachegroup/gpu", "--replicas=2");
    kube.messageFor("cachegroup/gpu", "Ready", "Draining");
    kube.waitFor("delete", "pod/gpu-cache-2", "pod/gpu-cache-3");
    kube.waitFor("condition=Ready", "cachegroup/gpu");

    kube.pod("rescaled", nodes.getFirst(), "data", DataSet.CHECKSUMS);
    assertThat(kube.outputOf("rescaled")).isEqualTo(data.checksums());
  }
}

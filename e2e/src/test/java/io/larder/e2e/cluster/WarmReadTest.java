package io.larder.e2e.cluster;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Examples;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.MountPods;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.cluster.support.PluginLogCheck;
import io.larder.e2e.cluster.support.Volumes;
import io.larder.e2e.support.DataSet;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

/**
 * Tests Larder's main use: a pod reads a warmed data set. This is the only cluster test that is
 * quick enough to run for every change.
 */
@OnCluster
@ExtendWith(PluginLogCheck.class)
class WarmReadTest {
  /**
   * The reader's script. It pauses in the middle of one file, and meanwhile reads a second file
   * repeatedly with O_DIRECT. Then it reads the rest of the first file, and all other files for the
   * first time.
   */
  private static final String READER =
      """
      exec 3<large/0
      dd bs=1M count=8 iflag=fullblock <&3 >/tmp/head 2>/dev/null
      until [ -e /tmp/stop ]; do
        dd if=large/plain bs=1M iflag=direct 2>/dev/null | sha256sum >>/tmp/sums; sleep 0.1
      done
      cat /tmp/head - <&3 | sha256sum | sed 's|-$|./large/0|'
      sort -u /tmp/sums | sed 's|-$|./large/plain|'
      echo ---
      """
          + DataSet.CHECKSUMS;

  private final Kube kube = Kube.newNamespace();

  @Test
  void aPodReadsAWarmDataSetThroughAClaimWhileItsMountPodIsKilled() {
    DataSet data = Volumes.countedDataSet(200, 1);
    kube.fileSystem(data.volume());
    kube.resource("CacheGroup", "gpu", "{fileSystem: data, replicas: 2, cache: {size: 1Gi}}")
        .output();
    kube.claimWithClass(
        "data",
        "ReadOnlyMany",
        "cacheGroup: gpu, path: " + DataSet.PATH,
        "cache-size=0, " + Cluster.LONG_GROUP_TIMEOUTS);
    Examples.apply(kube, "warmupjob.yaml");
    kube.waitFor("condition=Complete", "warmupjob/imagenet");
    long warmed = data.volume().bytesServed();
    assertThat(warmed).isGreaterThan(70 << 20);

    kube.pod("reader", Cluster.nodes().getFirst(), "data", READER);
    kube.waitFor("condition=Ready", "pod/reader");
    kube.exec("reader", "until [ -s /tmp/sums ]; do sleep 0.1; done");
    new MountPods(kube).signal(MountPods.CONTAINER, "KILL");
    Kube.eventually().until(() -> kube.metric("reader", "larder_fuse_takeovers_total") > 0);
    kube.exec("reader", "touch /tmp/stop");

    String[] output = kube.outputOf("reader").split("\n---\n", -1);
    assertThat(output[0].lines()).hasSize(2).isSubsetOf(data.checksums().lines().toList());
    assertThat(output[1]).isEqualTo(data.checksums());
    assertThat(data.volume().bytesServed() - warmed)
        .as("no block; the operator's checks read a few bytes")
        .isLessThan(4096);
  }
}

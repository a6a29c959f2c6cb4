package io.larder.e2e.cluster;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Chart;
import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.cluster.support.Volumes;
import io.larder.e2e.support.DataSet;
import io.larder.testkit.ForwardProxy;
import io.larder.testkit.TestAuthority;
import io.larder.testkit.TestVolume;
import io.larder.testkit.TlsFront;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.URI;
import java.util.HashMap;
import java.util.Map;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests a company's own S3, which has a private certificate and lies behind a proxy. Its names do
 * not resolve in the cluster, and its TLS ports are on the proxy's loopback, so no pod can reach
 * them directly.
 */
@OnCluster
@Tag("long")
class PrivateStoreTest {
  private static final String LOOPBACK = "127.0.0.1";

  private final Kube kube = Kube.newNamespace();
  private final String node = Cluster.nodes().getFirst();
  private final TestAuthority authority = new TestAuthority();
  @AutoClose private final ForwardProxy proxy = new ForwardProxy();

  /** The volume is compressed with zstd, whose native library must work in the image too. */
  private final DataSet data =
      DataSet.write(
          Volumes.withoutBackups(TestVolume.unformatted().format("--compress", "zstd")), 50, 1);

  private TlsFront front(String host) {
    URI s3 = URI.create(data.volume().s3().urlOf(data.volume().bucket()));
    var front =
        new TlsFront(
            authority.issue(host), LOOPBACK, new InetSocketAddress(s3.getHost(), s3.getPort()));
    proxy.route(
        host + ":443", new InetSocketAddress(InetAddress.ofLiteral(LOOPBACK), front.port()));
    return front;
  }

  private Map<String, String> secretFor(String host) {
    return new HashMap<>(
        Map.of(
            "metaurl",
            data.volume().metaUrl(),
            "bucket",
            "https://" + host + "/" + data.volume().bucket()));
  }

  /** Reads the data set through a cold group, and asserts that its members did the downloading. */
  private void readThroughAGroup() {
    kube.resource("CacheGroup", "gpu", "{fileSystem: data, replicas: 1, cache: {size: 1Gi}}")
        .output();
    kube.waitFor("condition=Ready", "cachegroup/gpu");
    kube.claimWithClass(
        "data",
        "ReadOnlyMany",
        "cacheGroup: gpu, path: " + DataSet.PATH,
        "cache-size=0, " + Cluster.LONG_GROUP_TIMEOUTS);
    kube.pod("reader", node, "data", DataSet.CHECKSUMS);
    assertThat(kube.outputOf("reader")).isEqualTo(data.checksums());

    long served = data.volume().bytesServed();
    assertThat(served).isGreaterThan(70 << 20);
    kube.pod("again", Cluster.nodes().getLast(), "data", DataSet.CHECKSUMS);
    assertThat(kube.outputOf("again")).isEqualTo(data.checksums());
    assertThat(data.volume().bytesServed() - served)
        .as("no block, as the group has them all")
        .isLessThan(16 << 10);
  }

  @Test
  void theChartsBundleAndProxyReachEveryPod() {
    Chart.install(
        "--set-file=caBundle=" + authority.certificateFile(),
        "--set=env[0].name=HTTPS_PROXY,env[0].value=" + proxy.url(),
        "--set-string=env[1].name=AWS_EC2_METADATA_DISABLED,env[1].value=true");
    Chart.awaitRollout();
    try (var _ = front("s3.corp.test")) {
      kube.fileSystem("data", secretFor("s3.corp.test"));
      readThroughAGroup();

      // A mount without a group, and the Job of a seal, reach the store by themselves.
      kube.claimWithClass("out", "ReadWriteMany", "path: /out", "");
      kube.pod("writer", node, "out", "echo stored >file");
      kube.outputOf("writer");
      assertThat(Volumes.inVolume(data.volume(), "cat out/file")).isEqualTo("stored");
      kube.resource("Dataset", "sealed", "{fileSystem: data, path: /out}").output();
      kube.waitFor("condition=Ready", "dataset/sealed");

      assertThat(proxy.targets())
          .as("neither the API server nor a member")
          .containsOnly("s3.corp.test:443");
    }
  }

  @Test
  void aSecretCanBringItsOwnAuthorityAndProxy() {
    try (var _ = front("s3.team.test")) {
      Map<String, String> secret = secretFor("s3.team.test");
      secret.put("envs", "{HTTPS_PROXY: '" + proxy.url() + "'}");
      kube.fileSystem("data", secret);
      assertThat(kube.messageFor("lfs/data", "Ready", "StoreDenied"))
          .contains("certificate", "ca.crt");

      secret.put("ca.crt", authority.pem());
      kube.secret("data", secret);
      readThroughAGroup();
    }
  }
}

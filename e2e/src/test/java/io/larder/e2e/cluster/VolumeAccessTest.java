package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.support.Cluster.onNode;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.DynamicClaims;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.cluster.support.Volumes;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests which volumes the operator formats, and which credentials and stores a namespace may use.
 */
@OnCluster
@Tag("long")
class VolumeAccessTest {
  private final Kube kube = Kube.newNamespace();

  @Test
  void theOperatorNeverFormatsOverAnExistingVolumeOrReplacesALostOne() {
    TestVolume volume = Volumes.with("echo content >file");
    kube.secret(
        "occupied",
        DynamicClaims.secretFor(volume.withMetaUrl(RedisServer.shared().newDatabase())));
    kube.resource("FileSystem", "occupied", "{secretRef: {name: occupied}}").output();
    TestVolume lost = TestVolume.unformatted();
    kube.secret("lost", DynamicClaims.secretFor(lost));
    kube.resource("FileSystem", "lost", "{secretRef: {name: lost}}").output();
    assertThat(kube.messageFor("lfs/occupied", "Ready", "WrongVolume"))
        .contains("already has objects");
    kube.waitFor("condition=Ready", "lfs/lost");

    TestVolume other = TestVolume.unformatted();
    kube.secret("lost", DynamicClaims.secretFor(other));
    kube.patch("lfs/lost", "{\"spec\": {\"allowedNamespaces\": []}}");
    assertThat(kube.messageFor("lfs/lost", "Ready", "NotFormatted"))
        .contains("none is formatted in its place");
    other.format();
    assertThat(kube.messageFor("lfs/lost", "Ready", "WrongVolume"))
        .contains("in place of " + kube.get("lfs/lost", ".status.uuid"));

    try (FaultProxy refusing = volume.s3Proxy()) {
      refusing.onPut(FaultProxy.Action.CUT);
      kube.secret("occupied", Map.of("metaurl", volume.metaUrl(), "bucket", refusing.url()));
      assertThat(kube.messageFor("lfs/occupied", "Ready", "StoreUnavailable"))
          .startsWith("cannot write an object");
      kube.patch("lfs/occupied", "{\"spec\": {\"readOnly\": true}}");
      kube.waitFor("condition=Ready", "lfs/occupied");
    }
    kube.run("delete", "lfs/occupied", "lfs/lost");
  }

  @Test
  void onlyANamespaceWithConsentMayUseAmbientCredentialsOrADirectoryStore() {
    // The test chart's values give consent to the namespace of this name.
    var trusted = new Kube("trusted");
    trusted.create("privileged");
    TestVolume keyless = TestVolume.unformatted();
    Map<String, Map<String, String>> secrets =
        Map.of(
            "ambient",
                Map.of(
                    "metaurl", keyless.metaUrl(), "bucket", keyless.s3().urlOf(keyless.bucket())),
            "directory", directoryStoreSecret("/mnt/shared/blocks"),
            "climbing", directoryStoreSecret("/mnt/shared/../../tmp"),
            "socket", Map.of("metaurl", "unix:///run/redis.sock"));
    secrets.forEach(kube::fileSystem);
    secrets.forEach(trusted::fileSystem);
    for (String name : List.of("ambient", "directory")) {
      trusted.storageClass(name, "fileSystem: " + name, "");
      trusted.claim(name, name, "ReadWriteMany");
      trusted.pod(name, Cluster.nodes().getLast(), name, "echo saved >file; sync file; cat file");
    }

    assertThat(kube.messageFor("lfs/ambient", "Ready", "StoreDenied"))
        .endsWith("consent.ambientCredentials");
    assertThat(kube.messageFor("lfs/directory", "Ready", "Unsupported"))
        .endsWith("consent.directoryStores");
    assertThat(trusted.messageFor("lfs/climbing", "Ready", "Unsupported"))
        .endsWith("consent.directoryStores");
    assertThat(trusted.messageFor("lfs/socket", "Ready", "Unsupported")).contains("Unix socket");
    assertThat(List.of(trusted.outputOf("ambient"), trusted.outputOf("directory")))
        .containsOnly("saved");
    assertThat(
            onNode("node-1", "find /mnt/shared/blocks -path '*/chunks/*' -type f -exec cat {} +"))
        .contains("saved");
    trusted.delete();
  }

  /** Returns a Secret for a new volume that stores its blocks in this directory. */
  private static Map<String, String> directoryStoreSecret(String directory) {
    return Map.of(
        "metaurl", RedisServer.shared().newDatabase(), "storage", "file", "bucket", directory);
  }
}

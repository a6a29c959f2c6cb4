package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Examples;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.cluster.support.PluginLogCheck;
import io.larder.e2e.cluster.support.Volumes;
import io.larder.e2e.support.DataSet;
import io.larder.testkit.RedisServer;
import io.larder.testkit.S3Server;
import io.larder.testkit.TestVolume;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

/** Tests the conditions and events of resources and claims that are waiting or cannot work. */
@OnCluster
@Tag("long")
@ExtendWith(PluginLogCheck.class)
class ResourceStatusTest {
  private final Kube kube = Kube.newNamespace();

  @Test
  void resourcesCanBeAppliedInAnyOrderAndReportWhatTheyWaitFor() {
    TestVolume volume = Volumes.with("mkdir -p ." + DataSet.PATH + "; seq 1000 >file");
    var ml = new Kube("ml");
    Examples.apply(ml, "namespace.yaml");
    Examples.apply(ml, "pvc.yaml", "storageclass.yaml", "cachegroup.yaml");
    assertThat(ml.messageFor("cachegroup/gpu", "Ready", "FileSystemMissing"))
        .isEqualTo("there is no FileSystem 'data' in this namespace");
    Examples.apply(ml, "filesystem.yaml");
    assertThat(ml.messageFor("filesystem/data", "Ready", "SecretMissing"))
        .isEqualTo("there is no Secret 'data' in the namespace ml");

    ml.secret("data", Map.of("metaurl", volume.metaUrl() + "\n", "name", TestVolume.NAME));
    ml.waitFor("condition=Ready", "filesystem/data", "cachegroup/gpu");
    ml.waitFor("jsonpath={.status.phase}=Bound", "pvc/imagenet");

    assertThat(ml.row("filesystem/data"))
        .startsWith("data", "True", "Ready", TestVolume.NAME)
        .contains(RedisServer.call(volume.metaUrl(), "GET", "totalInodes"));
    assertThat(ml.get("filesystem/data", ".status.usedBytes"))
        .isEqualTo(RedisServer.call(volume.metaUrl(), "GET", "usedSpace"));
    assertThat(ml.row("cachegroup/gpu"))
        .startsWith("gpu", "True", "Ready", "data", "3/3", "0 B", "30.0 GiB");
  }

  @Test
  void aBrokenFileSystemSaysWhyInOneSentenceAndRecovers() {
    String sinceStart = "--since-time=" + Instant.now();
    String url = Volumes.empty().metaUrl();
    kube.secret("password", Map.of("metaurl", url.replace(RedisServer.PASSWORD, "wrong-MARKER")));
    kube.secret("bucket", Map.of("metaurl", url, "bucket", S3Server.shared().urlOf("absent")));
    kube.secret("unformatted", Map.of("metaurl", RedisServer.shared().newDatabase()));
    kube.secret("directory", Map.of("metaurl", url, "storage", "file", "bucket", "/etc/"));
    List.of("password", "bucket", "unformatted", "directory")
        .forEach(
            name ->
                kube.resource("FileSystem", name, "{secretRef: {name: " + name + "}}").output());
    kube.resource("CacheGroup", "stuck", "{fileSystem: password, cache: {size: 1Gi}}").output();

    assertThat(kube.messageFor("filesystem/password", "Ready", "MetadataDenied"))
        .matches("Redis at redis://[0-9.:/]+ refused the user name or password");
    assertThat(kube.messageFor("filesystem/bucket", "Ready", "BucketMissing"))
        .matches("the bucket 'absent' at \\S+ does not exist");
    assertThat(kube.messageFor("filesystem/unformatted", "Ready", "NotFormatted"))
        .matches("Redis at \\S+ holds no volume; .*");
    assertThat(kube.messageFor("filesystem/directory", "Ready", "Unsupported"))
        .contains("keeps its blocks in a directory");
    kube.awaitEvent("password", "refused the user name or password");
    Kube.eventually()
        .untilAsserted(
            () ->
                assertThat(kube.messageFor("cachegroup/stuck", "Ready", "FileSystemNotReady"))
                    .endsWith("refused the user name or password"));
    assertThat(
            kube.run("get", "larder,events,pods,statefulsets", "-o", "yaml")
                + SYSTEM.run("logs", Cluster.leader(), sinceStart))
        .doesNotContain("MARKER", "\tat ");

    kube.run("delete", "cachegroup/stuck");
    kube.secret("password", Map.of("metaurl", url));
    kube.waitFor("condition=Ready", "filesystem/password");
    kube.run("delete", "filesystem", "--all", "--timeout=4m");
  }

  @Test
  void aClaimThatCannotWorkGetsAnEventThatSaysWhy() {
    Kube foreign = Kube.newNamespace();
    kube.fileSystem(Volumes.empty());
    kube.claimWithClass("misspelt", "ReadOnlyMany", "path: /", "cahce-size=1");
    kube.claimWithClass("nowhere", "ReadOnlyMany", "path: /absent", "");
    kube.pod("nowhere", Cluster.nodes().getLast(), "nowhere", "true");
    kube.storageClass("top", "fileSystem: " + kube.namespace() + "/data, path: /", "");
    foreign.claim("foreign", "top", "ReadOnlyMany");

    kube.awaitEvent("misspelt", "did you mean 'cache-size'?");
    foreign.awaitEvent(
        "foreign", "does not list '" + foreign.namespace() + "' in allowedNamespaces");
    kube.awaitEvent("nowhere", "'/absent' does not exist in the volume");
    assertThat(kube.get("pod/nowhere", ".status.phase")).isEqualTo("Pending");
    kube.run("delete", "pod/nowhere", "pvc/nowhere", "pvc/misspelt");

    kube.patch("filesystem/data", "spec: {allowedNamespaces: [" + foreign.namespace() + "]}");
    foreign.waitFor("jsonpath={.status.phase}=Bound", "pvc/foreign");
    String volume = "pv/" + foreign.get("pvc/foreign", ".spec.volumeName");
    foreign.run("delete", "pvc/foreign");
    foreign.waitFor("delete", volume);
  }

  @Test
  void theApiServerRejectsInvalidSpecs() {
    kube.resource("CacheGroup", "gpu", "{fileSystem: data, cache: {size: 1Gi}}").output();

    assertThat(
            kube.resource(
                    "CacheGroup",
                    "a",
                    "{fileSystem: data, cache: {size: 1Gi, memory: {}, emptyDir: {}}}")
                .run()
                .err())
        .contains("name only one of");
    assertThat(
            kube.resource("CacheGroup", "a", "{fileSystem: data, mode: Shared, cache: {size: 1Gi}}")
                .run()
                .err())
        .contains("mode");
    assertThat(
            kube.resource("CacheGroup", "a", "{fileSystem: data, cache: {size: '500'}}")
                .run()
                .err())
        .contains("spec.cache.size");
    assertThat(
            kube.resource("CacheGroup", "gpu", "{fileSystem: other, cache: {size: 1Gi}}")
                .run()
                .err())
        .contains("fileSystem cannot change");
    assertThat(kube.resource("WarmupJob", "a", "{cacheGroup: gpu, paths: []}").run().err())
        .contains("spec.paths");
  }
}

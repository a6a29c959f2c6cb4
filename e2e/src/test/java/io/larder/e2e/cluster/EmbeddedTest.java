package io.larder.e2e.cluster;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Examples;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.OnCluster;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests embedded FileSystems, for which the operator runs Redis and the object store. */
@OnCluster
@Tag("long")
class EmbeddedTest {
  /**
   * Returns the UIDs of all resources that the operator has created for a FileSystem's servers,
   * including their pods.
   */
  private static String uidsOf(Kube kube, String fileSystem) {
    return kube.run(
        "get",
        "statefulsets,pods,pvc,services,secrets",
        "--selector=larder.io/file-system=" + fileSystem,
        "-o",
        "jsonpath={.items[*].metadata.uid}");
  }

  /** Applies an embedded FileSystem, waits until it is ready, and returns its volume's UUID. */
  private static String makeReady(Kube kube, String name, String embedded) {
    kube.resource("FileSystem", name, "{embedded: {" + embedded + "}}").output();
    kube.waitFor("condition=Ready", "lfs/" + name);
    return kube.get("lfs/" + name, ".status.uuid");
  }

  @Test
  void theQuickstartGivesAWorkingVolumeThatReportsItIsNotDurableAndIsKeptWhileInUse() {
    var kube = new Kube("quickstart");
    Examples.apply(kube, "quickstart.yaml");

    assertThat(kube.outputOf("hello")).isEqualTo("hello");
    assertThat(kube.messageFor("lfs/data", "Durable", "EmptyDir"))
        .contains("no default StorageClass");
    assertThat(
            kube.run(
                "exec",
                "data-larder-redis-0",
                "--",
                "sh",
                "-c",
                "ls /data/appendonlydir; printf 'PING\\r\\nQUIT\\r\\n' | nc 127.0.0.1 6379"))
        .contains(".aof", "NOAUTH");
    assertThat(
            kube.run(
                "exec",
                "data-larder-s3-0",
                "--",
                "sh",
                "-c",
                "netstat -ltn | grep -v 127.0.0.1 | grep -o ':[0-9]\\+ ' | sort; wget -qO-"
                    + " http://127.0.0.1:8333/larder 2>&1 || true"))
        .matches(":18333 \n:8333 \n.*403 Forbidden");
    assertThat(kube.resource("FileSystem", "data", "{embedded: {storeSize: 1Gi}}").run().err())
        .contains("cannot change");

    assertThatALostRedisIsRestoredFromTheFirstBackup(kube);
    assertThatAForegroundDeletionKeepsServersThatAreInUse(kube);
  }

  /** The next step reads the restored file. */
  private static void assertThatALostRedisIsRestoredFromTheFirstBackup(Kube kube) {
    String backedUp = ".status.inodes} {.status.conditions[?(@.type==\"BackedUp\")].reason";
    Kube.eventually().until(() -> kube.get("lfs/data", backedUp), "3 BackedUp"::equals);

    kube.run("delete", "pod/data-larder-redis-0");

    assertThat(kube.messageFor("lfs/data", "Ready", "NotFormatted")).endsWith("create a Restore");
    kube.resource("Restore", "lost", "{fileSystem: data}").output();
    kube.waitFor("condition=Ready", "lrs/lost", "lfs/data");
  }

  private static void assertThatAForegroundDeletionKeepsServersThatAreInUse(Kube kube) {
    kube.pod("user", Cluster.nodes().getFirst(), "work", "sleep 3600");
    kube.waitFor("condition=Ready", "pod/user");
    String servers = uidsOf(kube, "data");

    kube.run("delete", "lfs/data", "--cascade=foreground", "--wait=false");
    assertThat(kube.messageFor("lfs/data", "InUse", "InUse")).contains("pv/pvc-");
    Kube.eventually()
        .until(() -> !kube.get("lfs/data", ".metadata.finalizers").contains("foreground"));
    assertThat(kube.run("exec", "user", "--", "sh", "-ec", "cp greeting copy; cat copy"))
        .isEqualTo("hello");
    assertThat(uidsOf(kube, "data")).isEqualTo(servers);

    kube.run("delete", "pod/hello", "pod/user", "pvc/work");
    kube.waitFor("delete", "lfs/data");
    Kube.eventually().until(() -> uidsOf(kube, "data").isEmpty());
  }

  @Test
  void theServersClaimsAreDeletedOnlyWithPolicyDeleteAndACascadingDeletion() {
    Kube kube = Kube.newNamespace();
    Cluster.localDisk(kube.unique("0"), "embedded");
    Cluster.localDisk(kube.unique("1"), "embedded");
    String uuid = makeReady(kube, "kept", "storageClassName: embedded");

    kube.run("delete", "lfs/kept");
    assertThat(kube.names("statefulsets")).isEmpty();
    assertThat(makeReady(kube, "kept", "deletionPolicy: Delete")).isEqualTo(uuid);
    assertThat(kube.messageFor("lfs/kept", "Durable", "Claims")).isNotEmpty();

    String servers = uidsOf(kube, "kept");
    kube.run("delete", "lfs/kept", "--cascade=orphan");
    makeReady(kube, "kept", "deletionPolicy: Delete");
    assertThat(uidsOf(kube, "kept")).isEqualTo(servers);

    kube.run("delete", "lfs/kept");
    Kube.eventually().until(() -> uidsOf(kube, "kept").isEmpty());
  }
}

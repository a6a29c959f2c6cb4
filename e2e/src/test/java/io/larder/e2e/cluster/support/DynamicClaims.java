package io.larder.e2e.cluster.support;

import io.larder.testkit.S3Server;
import io.larder.testkit.TestVolume;
import java.util.Map;

/**
 * Sets up dynamic provisioning: a FileSystem that formats an empty Redis, and a StorageClass {@code
 * own} that gives each claim its own directory. The claim {@code small} has 8 MiB, and the claim
 * {@code other} has 1 GiB. Each is used by a pod of the same name on the first node.
 */
public final class DynamicClaims {
  private DynamicClaims() {}

  /**
   * Creates the resources in the reverse order of their dependencies: the claims and pods, then the
   * FileSystem, then its Secret.
   */
  public static TestVolume start(Kube kube) {
    TestVolume volume = TestVolume.unformatted();
    String node = Cluster.nodes().getFirst();
    kube.storageClass(
        "own",
        "fileSystem: " + kube.namespace() + "/data, pathPattern: '${.pvc.namespace}/${.pvc.name}'",
        "allowVolumeExpansion: true, mountOptions: [no-syslog, '--cache_size 100 ']");
    kube.apply(
        Kube.claimYaml("small", "own", "ReadWriteMany", "8Mi", "")
            + Kube.claimYaml("other", "own", "ReadWriteMany", "1Gi", ""));
    kube.apply(
        Kube.podYaml("small", node, "small", "sleep 3600")
            .replace("runAsUser: 1000", "runAsUser: 1000, fsGroup: 2000"));
    kube.pod("other", node, "other", "sleep 3600");
    kube.resource("FileSystem", "data", "{secretRef: {name: data}, formatOptions: [compress=lz4]}")
        .output();
    kube.secret("data", secretFor(volume));
    kube.waitFor("condition=Ready", "lfs/data", "pod/small", "pod/other");
    return volume;
  }

  /** Returns a Secret in the form that JuiceFS's CSI driver takes. */
  public static Map<String, String> secretFor(TestVolume fresh) {
    return Map.of(
        "name",
        TestVolume.NAME,
        "metaurl",
        fresh.metaUrl(),
        "storage",
        "s3",
        "bucket",
        fresh.s3().urlOf(fresh.bucket()),
        "access-key",
        S3Server.ACCESS_KEY,
        "secret-key",
        S3Server.SECRET_KEY,
        "envs",
        "{TZ: Asia/Shanghai}",
        "format-options",
        "trash-days=0,block-size=1024");
  }
}

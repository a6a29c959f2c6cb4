package io.larder.e2e.cluster;

import io.larder.testkit.S3Server;
import io.larder.testkit.TestVolume;
import java.util.Map;

/**
 * A FileSystem that formats an empty Redis, and a StorageClass {@code own} that gives each claim a
 * directory. The claim {@code small} has 8 MiB, and {@code other} 1 GiB. Each has a pod of its name
 * on the first node.
 */
final class OwnClaims {
  private OwnClaims() {}

  /** The claims and their pods come before the FileSystem, and that before its Secret. */
  static TestVolume start(Kube kube) {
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

  /** A Secret as JuiceFS's driver takes it. */
  static Map<String, String> secretFor(TestVolume fresh) {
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

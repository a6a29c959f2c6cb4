package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.support.Volumes.inVolume;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.DynamicClaims;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.MountPods;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.support.VolumeAudit;
import io.larder.testkit.TestVolume;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests dynamically provisioned claims, each of which has its own directory. */
@OnCluster
@Tag("long")
class ProvisioningTest {
  private final Kube kube = Kube.newNamespace();
  private final List<String> nodes = Cluster.nodes();
  private final TestVolume volume = DynamicClaims.start(kube);

  /** The directory in the volume that holds the directories of this namespace's claims. */
  private final String top = kube.namespace();

  @Test
  void anEmptyRedisIsFormattedFromAJuiceFsSecretAndClaimsOnOneNodeShareAMount() {
    assertThat(TestVolume.juicefs("status", volume.metaUrl()).output())
        .contains(
            kube.get("lfs/data", ".status.uuid"),
            "\"BlockSize\": 1024",
            "\"Compression\": \"lz4\"");
    Kube.eventually()
        .until(
            () -> volume.s3().keysUnder(volume.bucket(), TestVolume.NAME + "/larder_probe/"),
            List::isEmpty);
    assertThat(new MountPods(kube).names()).hasSize(1);
    assertThat(
            kube.exec(
                "small",
                "mkdir d; echo mine >d/file; ln -s ../other out; stat -c '%u %g' d/file; ls -A"))
        .isEqualTo("1000 2000\nd\nout");
    assertThat(kube.exec("other", "ls -A; echo theirs >file")).isEmpty();
    assertThat(inVolume(volume, "cd " + top + "; cat small/d/file other/file"))
        .isEqualTo("mine\ntheirs");
    kube.awaitEvent("other", "have no effect in Larder: no-syslog");
    Kube.eventually().until(() -> kube.get("lfs/data", ".status.clients").equals("1"));

    kube.delete();
  }

  @Test
  void aClaimsSizeIsAQuotaThatCanGrowWhileInUseAndTheKubeletReportsItsUsage() {
    String write =
        "dd if=/dev/urandom of=large bs=1M count=12 conv=fsync 2>&1 || true; stat -f -c '%b*%S' .";
    assertThat(kube.exec("small", write)).contains("quota exceeded").endsWith("2048*4096");

    kube.patch("pvc/small", "{\"spec\": {\"resources\": {\"requests\": {\"storage\": \"64Mi\"}}}}");
    kube.waitFor("jsonpath={.status.capacity.storage}=64Mi", "pvc/small");

    assertThat(kube.exec("small", write))
        .contains("12+0 records out")
        .doesNotContain("quota")
        .endsWith("16384*4096");
    Kube.eventually()
        .untilAsserted(
            () ->
                assertThat(
                        kube.run(
                                "get",
                                "--raw",
                                "/api/v1/nodes/" + nodes.getFirst() + "/proxy/stats/summary")
                            .replaceAll("\\s", ""))
                    .containsPattern("\"capacityBytes\":67108864,\"usedBytes\":12\\d{6},"));
  }

  @Test
  void aCloneCopiesNoDataAndDeletingAClaimRemovesOnlyItsDirectory() {
    kube.exec("small", "mkdir d; echo mine >d/file; head -c 6m /dev/urandom >large");
    kube.exec("other", "echo theirs >file");
    String sum = kube.exec("small", "sha256sum large");
    String chunks = TestVolume.NAME + "/chunks/";
    List<String> objects = volume.s3().keysUnder(volume.bucket(), chunks);
    String source = "dataSource: {kind: PersistentVolumeClaim, name: small}";
    kube.apply(Kube.claimYaml("clone", "own", "ReadWriteMany", "64Mi", source));
    kube.pod("clone", nodes.getLast(), "clone", "sha256sum large");
    kube.apply(
        Kube.podYaml("part", nodes.getLast(), "clone", "cat *; ls -A")
            .replace("mountPath: /data", "mountPath: /data, subPath: d, readOnly: true"));
    assertThat(kube.outputOf("clone")).isEqualTo(sum);
    assertThat(kube.outputOf("part")).isEqualTo("mine\nfile");
    assertThat(volume.s3().keysUnder(volume.bucket(), chunks)).isSubsetOf(objects);

    String deleted = "pv/" + kube.get("pvc/clone", ".spec.volumeName");
    String retained = "pv/" + kube.get("pvc/other", ".spec.volumeName");
    kube.patch(retained, "{\"spec\": {\"persistentVolumeReclaimPolicy\": \"Retain\"}}");
    kube.run("delete", "pod/clone", "pod/part", "pod/other", "pvc/clone", "pvc/other");
    kube.waitFor("delete", deleted);
    kube.run("delete", retained);
    kube.claim("other", "own", "ReadWriteMany");
    kube.awaitEvent("other", "'/" + top + "/other' exists, and was not made for this claim");
    kube.run("delete", "pvc/other");

    assertThat(inVolume(volume, "cd " + top + "; ls -A; cat other/file; cd small; sha256sum large"))
        .isEqualTo("other\nsmall\ntheirs\n" + sum);
    kube.run("delete", "pods,pvc,lfs", "--all", "--timeout=4m");
    VolumeAudit.assertConsistent(volume);
  }

  @Test
  void deletingAFileSystemWaitsForClaimsAndGroupsAndKeepsTheData() {
    kube.exec("small", "echo mine >file");
    kube.exec("other", "echo theirs >file");
    kube.patch(
        "pv/" + kube.get("pvc/other", ".spec.volumeName"),
        "spec: {persistentVolumeReclaimPolicy: Retain}");
    inVolume(volume, "mkdir wide; cd wide; seq 300 | xargs touch");
    kube.claimWithClass("wide", "ReadWriteMany", "path: /wide", "");
    kube.resource("CacheGroup", "east", "{fileSystem: data, replicas: 0, cache: {size: 1Gi}}")
        .output();
    kube.waitFor("jsonpath={.status.phase}=Bound", "pvc/wide");

    kube.run("delete", "lfs/data", "--wait=false");
    assertThat(kube.messageFor("lfs/data", "InUse", "InUse"))
        .contains("cachegroup/east", "pv/pvc-");
    assertThat(kube.exec("small", "cat file")).isEqualTo("mine");

    kube.run("delete", "pods,pvc,cachegroups", "--all");
    kube.waitFor("delete", "lfs/data");

    assertThat(inVolume(volume, "cd " + top + "; ls; cat other/file; ls ../wide | wc -l"))
        .isEqualTo("other\ntheirs\n300");
    VolumeAudit.assertConsistent(volume);
  }
}

package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static io.larder.e2e.cluster.support.Volumes.inVolume;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Baseline;
import io.larder.e2e.cluster.support.Chart;
import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Examples;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.cluster.support.PluginLogCheck;
import io.larder.e2e.cluster.support.Volumes;
import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.Release;
import io.larder.testkit.TestVolume;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

/** Tests {@code helm upgrade} from the last release to this build while a job is running. */
@OnCluster
@Tag("long")
@ExtendWith(PluginLogCheck.class)
class HelmUpgradeTest {
  private static final String EMBEDDED = "app.kubernetes.io/component=embedded";
  private static final String RELEASE_ACCOUNT = "serviceaccount/larder-node";
  private static final String RELEASE_IMAGE = "larder:" + Release.NAME;

  /**
   * The job's script. It writes the first half of a file through a descriptor that stays open, and
   * the second half at the end. Meanwhile it reads from a second open file, and reads a third with
   * O_DIRECT.
   */
  private static final String JOB =
      """
      { seq 200000; until [ -e /tmp/stop ]; do sleep 0.2; done; seq 200001 400000; } | cat >out/log &
      cd .%s
      exec 3<large/0
      until [ -e /tmp/stop ]; do
        dd bs=64k count=1 iflag=fullblock <&3 >>/tmp/head 2>/dev/null
        dd if=large/plain bs=1M iflag=direct 2>/dev/null | sha256sum >>/tmp/sums; sleep 0.5
      done
      wait $!
      cat /tmp/head - <&3 | sha256sum | sed 's|-$|./large/0|'
      sort -u /tmp/sums | sed 's|-$|./large/plain|'
      """
          .formatted(DataSet.PATH);

  private final Kube kube = Kube.newNamespace("privileged");
  private final List<String> nodes = Cluster.nodes();
  private final DataSet data = Volumes.countedDataSet(200, 1);
  private final TestVolume volume = data.volume();

  @Test
  void aRunningJobLosesNothingAndResourcesAndClaimsKeepWorking() {
    String image =
        SYSTEM.get("deployment/larder-operator", ".spec.template.spec.containers[0].image");
    assertThat(image).isNotEqualTo(RELEASE_IMAGE);
    installTheRelease();
    try (FaultProxy s3 = volume.s3Proxy()) {
      kube.fileSystem("data", Map.of("metaurl", volume.metaUrl(), "bucket", s3.url()));
      startEmbeddedServersAndADefaultGroup();
      startGroupAndClaims();
      kube.waitFor("condition=Complete", "warmupjob/plain");
      kube.waitFor("condition=Ready", "lfs/embedded");
      String servers = processes(EMBEDDED);
      String memberUid = kube.get("pod/plain-cache-0", ".metadata.uid");
      String uuid = kube.get("lfs/data", ".status.uuid");
      // Hold all uploads. Otherwise the server would store the written bytes within seconds, before
      // the upgrade.
      s3.setRule(
          sent ->
              sent.matches("(?s)PUT \\S*/chunks/.*")
                  ? FaultProxy.Action.HOLD
                  : FaultProxy.Action.PASS);
      startJob();
      assertThat(images()).containsOnly(RELEASE_IMAGE);

      Chart.install("--set=logs.level=debug");
      Chart.awaitRollout();
      Kube.eventually().untilAsserted(() -> assertThat(images()).containsOnly(image));
      kube.awaitEvent("job", "with the image " + image);
      assertThat(kube.metric("job", "larder_fuse_takeovers_total")).isPositive();
      assertThatTheLogIsOnlyInTheMountsMemory();
      s3.setRule(_ -> FaultProxy.Action.PASS);
      kube.exec("job", "touch /tmp/stop");
      assertThat(kube.outputOf("job").lines())
          .hasSize(2)
          .isSubsetOf(data.checksums().lines().toList());
      assertThat(inVolume(volume, "seq 400000 | cmp - out/log && echo whole")).isEqualTo("whole");

      assertThatNoBlockIsDownloaded("gpu", "data", "reader");
      assertThatNoBlockIsDownloaded("plain", "plain", "after-upgrade");
      assertThat(kube.statusNumber("lcg/plain", "downloadedBytes"))
          .as("since its restart")
          .isZero();
      assertThat(kube.get("pod/plain-cache-0", ".metadata.uid")).isEqualTo(memberUid);
      assertThat(kube.get("daemonset/gpu-cache", ".status.updatedNumberScheduled")).isEqualTo("2");
      assertThat(processes(EMBEDDED)).isEqualTo(servers);
      kube.run("rollout", "restart", "statefulset/plain-cache");
      assertThatTheOperatorStillReconciles();
      assertThat(kube.get("lfs/data", ".status.uuid")).isEqualTo(uuid);
      assertThatOldAndNewClaimsWork();

      kube.awaitEvent("plain", "replacing plain-cache-0");
      kube.waitFor("delete", "pod/plain-cache-1");
      assertThat(kube.get("pod/plain-cache-0", ".metadata.uid")).isNotEqualTo(memberUid);
      assertThatANewLogLevelRestartsNoServer();
      assertThatNoBlockIsDownloaded("plain", "plain", "after-replacement");
    }
  }

  @Test
  void pluginsOfTheReleaseKeepMountingAndItsStagedBlocksAreUploadedAndARollbackWorks() {
    installTheRelease();
    kube.fileSystem(volume);
    inVolume(volume, "mkdir -m 777 out");
    kube.claimWithClass("delayed", "ReadWriteMany", "path: /out", "writeback, upload-delay=1h");
    kube.claimWithClass("out", "ReadWriteMany", "path: /out", "");

    Chart.install("--set=node.updateStrategy.type=OnDelete");
    kube.pod("stager", nodes.getLast(), "delayed", "echo staged >file");
    kube.pod("job", nodes.getFirst(), "out", "sleep 3600");
    kube.outputOf("stager");
    kube.run("delete", "pod/stager");
    kube.waitFor("condition=Ready", "pod/job");
    assertThat(
            SYSTEM.run(
                "get", "pods", Cluster.NODE_PLUGINS, "-o", "jsonpath={..serviceAccountName}"))
        .isEqualTo("larder-node larder-node");
    assertThat(Larder.command("fsck", volume.metaUrl()).run().out()).contains("needs the object");

    SYSTEM.run("delete", "pods", Cluster.NODE_PLUGINS);
    Kube.eventually().untilAsserted(() -> assertThat(images()).doesNotContain(RELEASE_IMAGE));
    kube.run("cordon", nodes.getLast());
    SYSTEM.run(
        "delete",
        "pods",
        Cluster.MOUNT_PODS,
        "--field-selector=spec.nodeName=" + nodes.getLast(),
        "--timeout=2m");
    assertThat(inVolume(volume, "cat out/file")).isEqualTo("staged");
    kube.run("uncordon", nodes.getLast());

    Chart.rollBack();
    Kube.eventually().untilAsserted(() -> assertThat(images()).containsOnly(RELEASE_IMAGE));
    kube.exec("job", "echo back >>file");
    kube.pod("reader", nodes.getLast(), "out", "cat file");
    assertThat(kube.outputOf("reader")).isEqualTo("staged\nback");
  }

  /** The group has one member, whose cache is an emptyDir. */
  private void startEmbeddedServersAndADefaultGroup() {
    Cluster.localDisk(kube.unique("0"), "embedded");
    Cluster.localDisk(kube.unique("1"), "embedded");
    kube.resource("FileSystem", "embedded", "{embedded: {storageClassName: embedded}}").output();
    kube.resource("CacheGroup", "plain", "{fileSystem: data, cache: {size: 1Gi}}").output();
    kube.resource("WarmupJob", "plain", "{cacheGroup: plain, paths: [" + DataSet.PATH + "]}")
        .output();
    kube.claimWithClass(
        "plain",
        "ReadOnlyMany",
        "cacheGroup: plain, path: " + DataSet.PATH,
        "cache-size=0, " + Cluster.LONG_GROUP_TIMEOUTS);
  }

  /** Returns the UIDs of some pods with the ids of their containers, which any restart changes. */
  private String processes(String selector) {
    String ids =
        kube.run(
            "get",
            "pods",
            "--selector=" + selector,
            "-o",
            "jsonpath={.items[*].metadata.uid}"
                + " {.items[*].status.containerStatuses[*].containerID}");
    assertThat(ids).contains("://");
    return ids;
  }

  private void assertThatANewLogLevelRestartsNoServer() {
    String all = "app.kubernetes.io/component in (embedded, cache-server)";
    String before = processes(all);

    Chart.install();

    Kube.eventually()
        .untilAsserted(
            () ->
                assertThat(kube.run("logs", "plain-cache-0"))
                    .contains("LARDER_LOG_LEVEL is now info"));
    Chart.awaitRollout();
    assertThat(SYSTEM.names("serviceaccounts")).doesNotContain(RELEASE_ACCOUNT);
    kube.waitFor("condition=UpToDate", "lcg/plain", "lcg/gpu");
    assertThat(processes(all)).isEqualTo(before);
  }

  private static void installTheRelease() {
    Command.of(Cluster.SCRIPT, "load", Release.image()).output();
    // The release must not find a mount that this build made.
    Baseline.awaitNoLeftovers();
    Chart.uninstall();
    Kube.eventually().until(() -> SYSTEM.names("pods").isEmpty());
    Chart.installFrom(
        Release.root().resolve("charts/larder"), "--set-string=image.tag=" + Release.NAME);
    Chart.awaitRollout();
  }

  private void startGroupAndClaims() {
    inVolume(volume, "mkdir -m 777 out");
    kube.resource(
            "CacheGroup",
            "gpu",
            "{fileSystem: data, mode: Mixed, options: [free-space-ratio=0], cache: {size: 1Gi, hostPath: {path: %s/upgrade}}}"
                .formatted(Cluster.DISKS))
        .output();
    Examples.apply(kube, "warmupjob.yaml");
    kube.claimWithClass("all", "ReadWriteMany", "cacheGroup: gpu, path: /", "cache-size=0");
    kube.claimWithClass(
        "data",
        "ReadOnlyMany",
        "cacheGroup: gpu, path: " + DataSet.PATH,
        Cluster.LONG_GROUP_TIMEOUTS);
    kube.storageClass(
        "own",
        "fileSystem: data, pathPattern: 'claims/${.pvc.name}'",
        "allowVolumeExpansion: true");
    kube.claim("old", "own", "ReadWriteMany");
    kube.pod("owner", nodes.getLast(), "old", "sleep 3600");
    kube.waitFor("condition=Ready", "lcg/gpu", "pod/owner");
    kube.exec("owner", "echo before >file");
    kube.waitFor("condition=Complete", "warmupjob/imagenet");
  }

  private void startJob() {
    kube.pod("job", nodes.getFirst(), "all", JOB);
    kube.waitFor("condition=Ready", "pod/job");
    // 1288895 bytes is the length of the log's first half.
    kube.exec(
        "job", "until [ -s /tmp/sums ] && [ $(stat -c %s out/log) = 1288895 ]; do sleep 0.2; done");
    assertThatTheLogIsOnlyInTheMountsMemory();
  }

  private void assertThatTheLogIsOnlyInTheMountsMemory() {
    assertThat(kube.exec("job", "stat -c %s out/log")).isEqualTo("1288895");
    assertThat(inVolume(volume, "stat -c %s out/log")).isEqualTo("0");
  }

  /**
   * Returns the images of Larder's running pods: the chart's pods, the mount pods and the group's
   * members.
   */
  private List<String> images() {
    return Stream.of(SYSTEM, kube)
        .flatMap(
            namespace ->
                namespace
                    .run(
                        "get",
                        "pods",
                        "--selector=app.kubernetes.io/name=larder,app.kubernetes.io/component!=embedded",
                        "--field-selector=status.phase=Running",
                        "--no-headers",
                        "-o",
                        "custom-columns=:spec.containers[0].image")
                    .lines())
        .toList();
  }

  private void assertThatNoBlockIsDownloaded(String group, String claim, String reader) {
    kube.waitFor("condition=UpToDate", "lcg/" + group);
    kube.waitFor("condition=Ready", "lcg/" + group);
    long before = volume.bytesServed();
    kube.pod(reader, nodes.getLast(), claim, DataSet.CHECKSUMS);
    assertThat(kube.outputOf(reader)).isEqualTo(data.checksums());
    assertThat(volume.bytesServed() - before)
        .as("no block; the operator's checks read a few bytes")
        .isLessThan(4096);
  }

  private void assertThatTheOperatorStillReconciles() {
    kube.patch("lfs/data", "spec: {allowedNamespaces: [other]}");
    kube.waitFor(
        "jsonpath={.status.observedGeneration}=" + kube.get("lfs/data", ".metadata.generation"),
        "lfs/data");
    kube.waitFor("condition=Ready", "lfs/data", "lcg/gpu");
    kube.resource("WarmupJob", "log", "{cacheGroup: gpu, paths: [/out]}").output();
    kube.waitFor("condition=Complete", "warmupjob/imagenet", "warmupjob/log");
  }

  private void assertThatOldAndNewClaimsWork() {
    kube.patch("pvc/old", "spec: {resources: {requests: {storage: 2Gi}}}");
    kube.waitFor("jsonpath={.status.capacity.storage}=2Gi", "pvc/old");
    kube.exec("owner", "echo after >>file");
    kube.pod("successor", nodes.getFirst(), "old", "cat file");
    kube.claim("new", "own", "ReadWriteMany");
    kube.pod("newcomer", nodes.getLast(), "new", "echo new >file; cat file");
    assertThat(kube.outputOf("successor")).isEqualTo("before\nafter");
    assertThat(kube.outputOf("newcomer")).isEqualTo("new");

    String old = "pv/" + kube.get("pvc/old", ".spec.volumeName");
    kube.run("delete", "pod/owner", "pod/successor", "pvc/old");
    kube.waitFor("delete", old);
    assertThat(inVolume(volume, "ls claims")).isEqualTo("new");
  }
}

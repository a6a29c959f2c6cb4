package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static io.larder.e2e.cluster.support.Cluster.onNode;
import static io.larder.e2e.cluster.support.Volumes.inVolume;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Chart;
import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Examples;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.MountPods;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.cluster.support.PluginLogCheck;
import io.larder.e2e.cluster.support.Volumes;
import io.larder.testkit.TestVolume;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

/**
 * Tests a Dataset from its seal to its deletion, with pods that read it through FUSE and through
 * the kernel.
 */
@OnCluster
@Tag("long")
@ExtendWith(PluginLogCheck.class)
class SealedDatasetTest {
  private static final String CHECKSUM = "cat images/* | md5sum";
  private static final String TAKEOVERS = "larder_fuse_takeovers_total";
  private static final String MOUNT_TYPE = "awk '$2 == \"%s\" { print $3 }' /proc/mounts";

  /** O_DIRECT makes every epoch reach the mount's server. */
  private static final String TRAINING =
      """
      until [ -e /tmp/stop ]; do
        for file in images/*; do dd if=$file bs=1M iflag=direct 2>/dev/null; done | md5sum >>/tmp/epochs
        sleep 0.2
      done
      sort -u /tmp/epochs
      """;

  private final Kube kube = Kube.newNamespace();
  private final MountPods mountPods = new MountPods(kube);
  private final List<String> nodes = Cluster.nodes();
  private final TestVolume volume = Volumes.empty();

  @Test
  void aDatasetIsSealedReadOnBothPathsVersionedAndDeleted() {
    Chart.install("--set=node.kernelMounts=true");
    // The image must have 8 MiB to become resident.
    String first =
        inVolume(
            volume,
            "umask 022; mkdir -p datasets/imagenet/images; cd datasets/imagenet; head -c 12M"
                + " /dev/urandom | split -b 512K -d - images/; "
                + CHECKSUM);
    Chart.awaitRollout();
    String example = Examples.read(kube, "dataset.yaml");
    int lastManifest = example.lastIndexOf("---\n");
    kube.fileSystem(volume);
    kube.resource(
            "CacheGroup",
            "gpu",
            "{fileSystem: data, replicas: 1, options: [free-space-ratio=0], cache: {size: 1Gi}}")
        .output();
    kube.apply(example.substring(0, lastManifest));
    kube.pod("trainer", nodes.getFirst(), "imagenet-v1", TRAINING);
    assertThatMistakesAreRefused();
    kube.waitFor("condition=Ready", "dataset/imagenet-v1", "pod/trainer");
    assertThat(kube.row("dataset/imagenet-v1")).startsWith("imagenet-v1", "Ready", "24");

    killTheMountPodUnderTheTrainer();
    String mountPod = "pod/" + mountPods.only();
    kube.apply(
        example
            .substring(lastManifest)
            .replace("kubernetes.io/os: linux", "kubernetes.io/hostname: " + nodes.getFirst()));
    String second = startASecondVersion();
    kube.waitFor("condition=Complete", "warmupjob/imagenet-v1");
    startAKernelReader(first);
    kube.exec("trainer", "touch /tmp/stop");
    assertThat(kube.outputOf("trainer")).isEqualTo(first);
    kube.waitFor("condition=Ready", "dataset/imagenet-v2");
    assertThat(kube.outputOf("next")).isEqualTo(second).isNotEqualTo(first);
    kube.run(
        "delete",
        "pod/trainer",
        "pod/next",
        "pvc/next",
        "dataset/imagenet-v2",
        "dataset/imagenet-v1",
        "--wait=false");

    assertThatTheKernelMountSurvivesARestartOfThePlugin(mountPod, first);
    assertThatTheDeletionWaitsAndFollowsThePolicy();
  }

  private void assertThatMistakesAreRefused() {
    assertThat(refusalOf("imagenet-v1", "path: /other")).contains("what is sealed cannot change");
    assertThat(refusalOf("a", "path: /a, claim: a")).contains("exactly one of");
    assertThat(refusalOf("a", "path: /a, base: a")).contains("base must be another");
    assertThat(refusalOf("a", "image: /a, deletionPolicy: Delete")).contains("never deletes");
    assertThat(
            kube.resource("WarmupJob", "a", "{cacheGroup: gpu, dataset: a, paths: [/]}")
                .run()
                .err())
        .contains("is warmed whole");
  }

  private String refusalOf(String name, String fields) {
    return kube.resource("Dataset", name, "{fileSystem: data, " + fields + "}").run().err();
  }

  private void killTheMountPodUnderTheTrainer() {
    assertThat(kube.exec("trainer", MOUNT_TYPE.formatted("/data"))).isEqualTo("fuse.larder");
    awaitAWholeEpoch();
    long takeovers = kube.metric("trainer", TAKEOVERS);
    mountPods.signal(MountPods.CONTAINER, "KILL");
    Kube.eventually().until(() -> kube.metric("trainer", TAKEOVERS) > takeovers);
    awaitAWholeEpoch();
  }

  private void awaitAWholeEpoch() {
    kube.exec(
        "trainer",
        "touch /tmp/epochs; before=$(wc -l </tmp/epochs); until [ $(wc -l </tmp/epochs) -gt"
            + " $((before + 1)) ]; do sleep 0.2; done");
  }

  /** Changes one file, starts to seal and read the result, and returns the new checksum. */
  private String startASecondVersion() {
    String checksum = inVolume(volume, "cd datasets/imagenet; echo new >images/07; " + CHECKSUM);
    kube.resource(
            "Dataset",
            "imagenet-v2",
            "{fileSystem: data, path: /datasets/imagenet, base: imagenet-v1, deletionPolicy:"
                + " Delete}")
        .output();
    kube.claimWithClass("next", "ReadWriteMany", "dataset: imagenet-v2", "");
    kube.pod(
        "next",
        nodes.getLast(),
        "next",
        "grep ' /data ' /proc/mounts >/tmp/mount; grep -q ' ro,' /tmp/mount; " + CHECKSUM);
    return checksum;
  }

  private void startAKernelReader(String checksum) {
    kube.apply(
        Kube.podYaml("kernel", nodes.getFirst(), "imagenet-v1", "sleep 3600")
            .replace(
                "mountPath: /data}",
                "mountPath: /data}, {name: data, mountPath: /part, subPath: images}"));
    kube.waitFor("condition=Ready", "pod/kernel");
    assertThat(
            kube.exec(
                "kernel", MOUNT_TYPE.formatted("/data") + "; " + MOUNT_TYPE.formatted("/part")))
        .as(() -> kube.run("describe", "pod/kernel"))
        .isEqualTo("erofs\nerofs");
    assertThat(kube.exec("kernel", "cat /part/* | md5sum")).isEqualTo(checksum);
  }

  private void assertThatTheKernelMountSurvivesARestartOfThePlugin(
      String mountPod, String checksum) {
    SYSTEM.run(
        "delete",
        "pods",
        Cluster.NODE_PLUGINS,
        "--field-selector=spec.nodeName=" + nodes.getFirst());
    Chart.awaitRollout();
    Kube.eventually()
        .until(() -> SYSTEM.run("logs", mountPod).contains("a new FD store holds the mount"));
    // The server offers the image to the new plugin within a second.
    String deviceAndChecksum = "stat -c %d .; " + CHECKSUM;
    String seen = kube.exec("kernel", "sleep 2; " + deviceAndChecksum);
    assertThat(seen).endsWith(checksum);
    kube.pod("later", nodes.getFirst(), "imagenet-v1", deviceAndChecksum);
    assertThat(kube.outputOf("later")).as("both pods have the same mount").isEqualTo(seen);
  }

  private void assertThatTheDeletionWaitsAndFollowsThePolicy() {
    assertThat(kube.messageFor("dataset/imagenet-v1", "InUse", "InUse"))
        .contains("pv/" + kube.get("pvc/imagenet-v1", ".spec.volumeName"), "warmupjob/imagenet-v1");
    String retained = kube.get("dataset/imagenet-v1", ".status.image");
    kube.run(
        "delete",
        "pod/kernel",
        "pod/later",
        "warmupjob/imagenet-v1",
        "pvc/imagenet-v1",
        "--wait=false");
    Kube.eventually().until(() -> kube.names("datasets").isEmpty());
    assertThat("/" + inVolume(volume, "find .larder-images/datasets -type f")).isEqualTo(retained);
    mountPods.awaitNone();
    assertThat(onNode("node-1", "grep '/var/lib/kubelet/.* - erofs ' /proc/1/mountinfo || true"))
        .isEmpty();
  }
}

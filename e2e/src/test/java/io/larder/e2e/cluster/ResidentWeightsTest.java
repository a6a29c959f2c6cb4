package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static io.larder.e2e.cluster.support.Cluster.onNode;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Chart;
import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.DeletionWatcher;
import io.larder.e2e.cluster.support.Examples;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.MountPods;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.cluster.support.Volumes;
import io.larder.e2e.cluster.support.WeightsReader;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.Mount;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.Base64;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests that a WarmupJob makes weights resident on nodes, and that pods read them by passthrough
 * whatever happens to their mount.
 */
@OnCluster
@Tag("long")
class ResidentWeightsTest {
  private static final int WEIGHTS_BYTES = 24 << 20;
  private static final int ADAPTER_BYTES = 9 << 20;
  private static final String NEXT_TAG = "next";
  private static final String TAKEOVERS = "larder_fuse_takeovers_total";
  private static final String OPENS = "larder_passthrough_opens_total";
  private static final String PINNED_BYTES = "larder_cache_class_bytes{class=\"pinned\"}";

  /** The example's pod. It stays on the first node, and so keeps the mount there alive. */
  private static final String GATED = "llm";

  private final Kube kube = Kube.newNamespace();
  private final MountPods mountPods = new MountPods(kube);
  private final List<String> nodes = Cluster.nodes();
  private final TestVolume volume = Volumes.withoutBackups(Volumes.empty());
  private final String checksums;
  private final long weightsInode;

  ResidentWeightsTest() throws IOException {
    try (Mount writer = volume.juiceFsWriter()) {
      Path model = Files.createDirectories(writer.resolve("models/llm"));
      Files.write(model.resolve("weights"), WeightsReader.weights(0, WEIGHTS_BYTES).array());
      Files.write(
          model.resolve("adapter"), WeightsReader.weights(WEIGHTS_BYTES, ADAPTER_BYTES).array());
      checksums = Command.script("md5sum llm/*").in(model.getParent()).output();
      weightsInode = (Long) Files.getAttribute(model.resolve("weights"), "unix:ino");
    }
    kube.fileSystem(volume);
  }

  @Test
  void aGatedPodFindsItsWeightsResidentAndReadsThemThroughKillsAndAnUpgrade() throws IOException {
    assertThat(onNode("node-1", "stat --file-system --format=%T /var/cache/larder"))
        .as("the kernel takes no backing file from a stacked file system")
        .isNotIn("overlayfs", "fuseblk");
    assertThatTheGateOpensOnceBothNodesHaveTheWeights();

    String image = SYSTEM.get("pod/" + mountPods.only(), ".spec.containers[0].image");
    assertThatANewMountOnTheOtherNodeFindsTheWeights();
    startReader(image);
    assertThatTheReaderSurvivesATakeOver(() -> mountPods.signal(MountPods.SERVER, "KILL"));
    assertThatTheReaderSurvivesATakeOver(() -> mountPods.signal(MountPods.CONTAINER, "KILL"));
    SYSTEM.run(
        "delete",
        "pods",
        Cluster.NODE_PLUGINS,
        "--field-selector=spec.nodeName=" + nodes.getFirst());
    Chart.awaitRollout();
    assertThatReadsArePassedThrough();
    assertThatTheReaderSurvivesATakeOver(
        () -> SYSTEM.run("delete", "pod", mountPods.only(), "--timeout=2m"));
    String next = image.replaceFirst("[^:]*$", NEXT_TAG);
    assertThatTheReaderSurvivesATakeOver(() -> upgrade(image, next));
    assertThat(SYSTEM.get("pod/" + mountPods.only(), ".spec.containers[0].image")).isEqualTo(next);

    assertThatADeletionReleasesThePin();
    assertThatAnEvictedFileIsFreedOnceItsReaderEnds();
  }

  private void assertThatTheGateOpensOnceBothNodesHaveTheWeights() {
    assertThat(
            kube.resource("WarmupJob", "a", "{cacheGroup: a, paths: [/], nodes: {}}").run().err())
        .contains("nodes needs a claim");
    SYSTEM.run("taint", "node", nodes.getFirst(), Cluster.TAINT + "=yes:NoSchedule");
    long before = volume.bytesServed();

    // The tests must pass on a disk that is nearly full.
    kube.apply(
        Examples.read(kube, "serving.yaml")
            .replace("nvidia.com/gpu", Cluster.TAINT)
            .replace("replicas: 1", "replicas: 1\n  options: [free-space-ratio=0]")
            .replace(
                "\nprovisioner:",
                "\nmountOptions: [" + Cluster.LONG_GROUP_TIMEOUTS + "]\nprovisioner:")
            .replace(
                "  schedulingGates:",
                "  nodeSelector: {kubernetes.io/hostname: "
                    + nodes.getFirst()
                    + "}\n  schedulingGates:"));
    kube.waitFor("condition=Complete", "warmupjob/llm");
    assertThat(kube.row("warmupjob/llm")).contains("Complete", "2/2");
    kube.waitFor("condition=Ready", "pod/" + GATED);
    SYSTEM.run("taint", "node", nodes.getFirst(), Cluster.TAINT + "-");

    assertThat(Kube.eventually().until(() -> kube.run("logs", GATED), log -> log.contains(OPENS)))
        .isEqualTo(checksums + "\n" + OPENS + " 2.0");
    assertThat(
            Instant.parse(
                kube.get(
                    "pod/" + GATED,
                    ".status.conditions[?(@.type==\"PodScheduled\")].lastTransitionTime")))
        .isAfterOrEqualTo(Instant.parse(kube.get("warmupjob/llm", ".status.nodes.completionTime")));
    assertThat(volume.bytesServed() - before - WEIGHTS_BYTES - ADAPTER_BYTES)
        .as("only the group downloads; the operator's checks read a few bytes")
        .isBetween(0L, 4096L);
  }

  /** The mount through which that node was warmed has ended by now. */
  private void assertThatANewMountOnTheOtherNodeFindsTheWeights() {
    kube.pod("second", nodes.getLast(), "models", "md5sum llm/*; cat .stats");
    assertThat(kube.outputOf("second"))
        .startsWith(checksums)
        .contains(
            OPENS + " 2.0",
            "larder_group_fetched_bytes_total 0.0",
            "larder_store_downloaded_bytes_total 0.0");
    kube.run("delete", "pod/second");
  }

  /** Returns a script that runs a class which needs only the JDK, in a pod of Larder's image. */
  private static String scriptToRun(Class<?> program, String argument) throws IOException {
    String file = program.getName().replace('.', '/') + ".class";
    try (InputStream code = program.getResourceAsStream("/" + file)) {
      return "mkdir -p $(dirname /tmp/%1$s); echo %2$s | base64 -d >/tmp/%1$s; exec java -Xmx64m --enable-native-access=ALL-UNNAMED -cp /tmp %3$s %4$s"
          .formatted(
              file,
              Base64.getEncoder().encodeToString(code.readAllBytes()),
              program.getName(),
              argument);
    }
  }

  /** The reader runs as the mount's own user, so that it may also evict the file. */
  private void startReader(String image) throws IOException {
    kube.apply(
        Kube.podYaml(
                "reader",
                nodes.getFirst(),
                "models",
                "touch /tmp/passes; " + scriptToRun(WeightsReader.class, "llm/weights"))
            .replace("docker.io/library/busybox:1.37", image)
            .replace("runAsUser: 1000", "runAsUser: 65532"));
    kube.waitFor("condition=Ready", "pod/reader");
    assertThatReadsArePassedThrough();
  }

  private void awaitAWholePass() {
    Command.Result wait =
        kube.command(
                "exec",
                "reader",
                "--",
                "sh",
                "-ec",
                "before=$(wc -l </tmp/passes); until [ $(wc -l </tmp/passes) -gt $((before + 1)) ];"
                    + " do sleep 0.2; done")
            .run();
    assertThat(wait.exitCode()).as(() -> wait.err() + kube.run("logs", "reader")).isZero();
  }

  /** Nothing holds the adapter open, so reading it makes the node plugin register it anew. */
  private void assertThatReadsArePassedThrough() {
    long opens = kube.metric(GATED, OPENS);
    awaitAWholePass();
    assertThat(kube.exec(GATED, "md5sum llm/*")).isEqualTo(checksums);
    assertThat(kube.metric(GATED, OPENS)).isGreaterThan(opens + 2);
    assertThat(kube.metric(GATED, "larder_passthrough_files")).isPositive();
    assertThat(kube.metric(GATED, "larder_fuse_read_bytes_total"))
        .as("bytes that crossed the server")
        .isZero();
  }

  private void assertThatTheReaderSurvivesATakeOver(Runnable fault) {
    long takeovers = kube.metric(GATED, TAKEOVERS);
    fault.run();
    Kube.eventually().until(() -> kube.metric(GATED, TAKEOVERS) > takeovers);
    assertThatReadsArePassedThrough();
  }

  private static void upgrade(String image, String next) {
    for (String machine : Cluster.MACHINES) {
      onNode(
          machine,
          "ctr -n k8s.io images tag --force docker.io/library/%s docker.io/library/%s"
              .formatted(image, next));
    }
    Chart.install("--set=image.tag=" + NEXT_TAG);
    Chart.awaitRollout();
  }

  private void assertThatADeletionReleasesThePin() {
    assertThat(kube.metric(GATED, PINNED_BYTES))
        .isGreaterThanOrEqualTo(WEIGHTS_BYTES + ADAPTER_BYTES);
    kube.run("delete", "warmupjob/llm");
    Kube.eventually()
        .until(() -> kube.metric(GATED, PINNED_BYTES) == 0 && kube.names("jobs").isEmpty());
  }

  private void assertThatAnEvictedFileIsFreedOnceItsReaderEnds() throws IOException {
    String mountPod = mountPods.only();
    String file =
        SYSTEM.exec(mountPod, "ls /var/cache/larder/*/files/%016x.data".formatted(weightsInode));
    try (Daemon watcher =
        SYSTEM
            .command("exec", mountPod, "--", "sh", "-ec", scriptToRun(DeletionWatcher.class, file))
            .start()
            .untilLogged("watching")) {
      kube.exec("reader", "larder warmup --local --evict llm/weights");
      awaitAWholePass();
      assertThat(watcher.log()).as("while the reader has it open").doesNotContain("freed");

      kube.exec("reader", "touch /tmp/stop");

      assertThat(kube.outputOf("reader")).isEqualTo("every byte was right");
      assertThat(watcher.awaitExit()).as(watcher::log).isZero();
    }
    Kube.eventually().until(() -> kube.metric(GATED, "larder_passthrough_files") == 0);
    assertThat(
            onNode(
                "node-1", "ls -l /proc/[0-9]*/fd/ 2>/dev/null | grep '/files/.*(deleted)' || true"))
        .isEmpty();
  }
}

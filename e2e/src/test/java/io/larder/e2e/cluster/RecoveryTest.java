package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static io.larder.e2e.cluster.support.Cluster.onNode;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Baseline;
import io.larder.e2e.cluster.support.Chart;
import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.ContinuousJob;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.MountPods;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.cluster.support.Volumes;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.S3Server;
import io.larder.testkit.TestVolume;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests that a running job survives kills, hangs, upgrades and outages of its mount. */
@OnCluster
@Tag("long")
class RecoveryTest {
  private static final String NEXT_TAG = "next";

  private final Kube kube = Kube.newNamespace("baseline"); // One pod runs as root.
  private final MountPods mountPods = new MountPods(kube);
  private final String node = Cluster.nodes().getFirst();

  private ContinuousJob startJob() {
    TestVolume volume = ContinuousJob.fill(Volumes.empty());
    kube.fileSystem(volume);
    return new ContinuousJob(kube, volume);
  }

  private void startPodOnSubPath() {
    kube.apply(
        Kube.asYaml(
            "{apiVersion: v1, kind: Pod, metadata: {name: inner}, spec: {nodeSelector: {kubernetes.io/hostname: %s}, terminationGracePeriodSeconds: 1, containers: [{name: main, image: 'busybox:1.37', imagePullPolicy: Never, command: [sh, -c, 'until rm /tmp/exit 2>/dev/null; do sleep 1; done'], volumeMounts: [{name: data, mountPath: /data, subPath: inner}]}], volumes: [{name: data, persistentVolumeClaim: {claimName: job}}]}}"
                .formatted(node)));
    kube.waitFor("condition=Ready", "pod/inner");
  }

  @Test
  void aJobSurvivesRepeatedServerAndContainerKillsAndASubPathStaysConfined() {
    ContinuousJob job = startJob();
    startPodOnSubPath();

    for (int kill = 1; kill <= 5; kill++) {
      job.assertSurvives("kill " + kill, () -> mountPods.signal(MountPods.SERVER, "KILL"));
    }
    for (int kill = 1; kill <= 3; kill++) {
      job.assertSurvives(
          "container kill " + kill, () -> mountPods.signal(MountPods.CONTAINER, "KILL"));
    }
    kube.awaitEvent("job", "has lost its server");

    kube.run("exec", "inner", "--", "touch", "/tmp/exit");
    kube.waitFor("jsonpath={.status.containerStatuses[0].restartCount}=1", "pod/inner");
    kube.waitFor("condition=Ready", "pod/inner");
    assertThat(kube.run("exec", "inner", "--", "sh", "-c", "ls /data; cat /data/this"))
        .isEqualTo("this\nonly");
    job.stopAndAssertNoErrors();
  }

  @Test
  void aJobSurvivesAFrozenServerAndADeletedMountPod() {
    ContinuousJob job = startJob();
    job.assertSurvives(
        "a freeze", ContinuousJob.FREEZE_TIMEOUT, () -> mountPods.signal(MountPods.SERVER, "STOP"));
    kube.awaitEvent("data", "has a frozen server");
    job.assertSurvives(
        "a deletion", () -> SYSTEM.run("delete", "pod", mountPods.only(), "--timeout=2m"));
    job.stopAndAssertNoErrors();
  }

  @Test
  void aJobSurvivesAPluginRestartWhileItsServerIsStopped() throws InterruptedException {
    ContinuousJob job = startJob();
    String plugin = "pgrep -f 'CsiDriver [n]ode'";
    String killed = onNode("node-1", plugin);
    mountPods.signal(MountPods.SERVER, "STOP");
    onNode("node-1", "kill -KILL " + killed);
    Kube.eventually()
        .until(() -> !List.of("", killed).contains(onNode("node-1", plugin + " || true")));
    Chart.awaitRollout();
    // This is much longer than a running server needs to reconnect to the plugin.
    Thread.sleep(Duration.ofSeconds(12));
    mountPods.signal(MountPods.SERVER, "CONT");
    job.stopAndAssertNoErrors();
  }

  @Test
  void aJobSurvivesAnUpgradeToAnotherImage() {
    ContinuousJob job = startJob();
    String image = SYSTEM.get("pod/" + mountPods.only(), ".spec.containers[0].image");
    String next = Cluster.retag(image, NEXT_TAG);

    job.assertSurvives("an upgrade", () -> Chart.install("--set=image.tag=" + NEXT_TAG));
    kube.awaitEvent("job", "with the image " + next);
    assertThat(SYSTEM.get("pod/" + mountPods.only(), ".spec.containers[0].image")).isEqualTo(next);
    job.stopAndAssertNoErrors();
  }

  @Test
  void anOutageAndARevokedKeyShowAsDegradedAndRestartNothing() {
    // These servers run until all tests end, because the mount still uses them after this test.
    var redis = new RedisServer("--appendonly", "yes", "--appendfsync", "always");
    var s3 = new S3Server();
    TestVolume volume = ContinuousJob.fill(TestVolume.unformatted(redis, s3).format());
    kube.fileSystem("data", Map.of("metaurl", volume.metaUrl(), "secret-key", S3Server.SECRET_KEY));
    var job = new ContinuousJob(kube, volume);
    String pod = mountPods.only();
    String directory =
        onNode(
            "node-1",
            "echo /var/lib/kubelet/pods/"
                + kube.get("pod/job", ".metadata.uid")
                + "/volumes/*csi/*");
    String health = ".metadata.annotations.larder\\.io/health";
    redis.whileStopped(
        () -> {
          kube.awaitEvent(
              "job", "is degraded, and calls that need the back end wait: cannot reach Redis");
          assertThat(SYSTEM.get("pod/" + pod, health)).startsWith("degraded: cannot reach Redis");
          // Run this on the node, because kubectl exec in the pod would itself wait for the mount.
          assertThat(
                  onNode(
                      "node-1",
                      "ls "
                          + directory
                          + "/mount/nothing & sleep 1; kill -KILL $!; wait $! 2>/dev/null || echo"
                          + " $?"))
              .isEqualTo("137");
        });
    kube.awaitEvent("job", "is no longer degraded");

    s3.replaceSecretKey("new-MARKER");
    kube.awaitEvent("job", "refused the access key or secret key");
    kube.secret("data", Map.of("metaurl", volume.metaUrl(), "secret-key", "new-MARKER"));
    Kube.eventually().until(() -> SYSTEM.get("pod/" + pod, health).equals("ok"));
    assertThat(mountPods.names()).containsExactly(pod);
    assertThat(SYSTEM.get("pod/" + pod, ".status.containerStatuses[0].restartCount"))
        .isEqualTo("0");
    assertThat(kube.run("get", "events", "-o", "yaml") + SYSTEM.run("logs", pod))
        .doesNotContain("MARKER");
    job.stopAndAssertNoErrors();
  }

  @Test
  void aNodeDrainWaitsForAPodsFinalWritesAndTheirStagedBlocks() {
    // The drain would also wait for the pods of earlier tests.
    Baseline.awaitNoLeftovers();
    TestVolume volume = ContinuousJob.fill(Volumes.empty());
    try (FaultProxy bucket = volume.s3Proxy()) {
      kube.fileSystem("data", Map.of("metaurl", volume.metaUrl(), "bucket", bucket.url()));
      kube.staticClaim("staged", "ReadWriteMany", "/top", "writeback");
      kube.pod(
          "saver",
          node,
          "staged",
          "trap 'sleep 20; head -c 32m /dev/urandom >saved; for i in $(seq 20); do echo $i"
              + " >part-$i; done; sha256sum saved part-* >sums; exit' TERM; while :; do sleep 0.2;"
              + " done");
      kube.waitFor("condition=Ready", "pod/saver");
      bucket.onPut(FaultProxy.Action.CUT);
      Daemon drain =
          kube.command(
                  "drain",
                  node,
                  "--force",
                  "--delete-emptydir-data",
                  "--grace-period=120",
                  "--pod-selector=app.kubernetes.io/component notin (node, operator, controller,"
                      + " reserved-slot), !larder.io/cache-group")
              .start();
      Kube.eventually().until(() -> kube.names("pods").isEmpty());
      String pod = mountPods.only();
      assertThat(drain.handle().isAlive()).isTrue();
      assertThat(SYSTEM.get("pod/" + pod, ".metadata.deletionTimestamp")).isNotEmpty();
      bucket.onPut(FaultProxy.Action.PASS);
      assertThat(drain.awaitExit()).as(drain.log()).isZero();
    }
    try (Mount reader = Larder.mount(volume)) {
      assertThat(
              Command.of("sha256sum", "--check", "sums").in(reader.resolve("top")).output().lines())
          .hasSize(21);
      assertThat(reader.resolve("top/saved")).hasSize(32 << 20);
    }
  }

  @Test
  void whenNoServerCanStartThePodGetsErrorsAndANewPodGetsANewMount() {
    TestVolume volume = ContinuousJob.fill(Volumes.empty());
    kube.fileSystem(volume);
    kube.staticClaim("doomed", "ReadWriteMany", "/top", "restart-timeout=15");
    kube.pod("doomed", node, "doomed", "exec 3>>lost; while echo line >&3; do sleep 0.2; done");
    kube.waitFor("condition=Ready", "pod/doomed");
    RedisServer.call(volume.metaUrl(), "RENAME", "setting", "aside");
    mountPods.signal(MountPods.SERVER, "KILL");
    kube.awaitEvent("doomed", "no server has started in time; Redis at");
    assertThat(kube.outputOf("doomed")).contains("write error");
    RedisServer.call(volume.metaUrl(), "RENAME", "aside", "setting");
    kube.pod("fresh", node, "doomed", "cat inner/this");
    assertThat(kube.outputOf("fresh")).isEqualTo("only");
  }
}

package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.Cluster.SYSTEM;
import static io.larder.e2e.cluster.Cluster.onNode;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.Larder;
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

/** A job lives through all that can befall its mount. */
@OnCluster
@Tag("long")
class RecoveryTest {
  private static final String NEXT_TAG = "next";

  private final Kube kube = Kube.newNamespace("baseline"); // One pod runs as root.
  private final MountPods mountPods = new MountPods(kube);
  private final String node = Cluster.nodes().getFirst();

  private SteadyJob startJob() {
    TestVolume volume = SteadyJob.fill(Volumes.empty());
    kube.fileSystem(volume);
    return new SteadyJob(kube, volume);
  }

  private void startPodOnSubPath() {
    kube.apply(
        Kube.asYaml(
            "{apiVersion: v1, kind: Pod, metadata: {name: inner}, spec: {nodeSelector: {kubernetes.io/hostname: %s}, terminationGracePeriodSeconds: 1, containers: [{name: main, image: 'busybox:1.37', imagePullPolicy: Never, command: [sh, -c, 'until rm /tmp/exit 2>/dev/null; do sleep 1; done'], volumeMounts: [{name: data, mountPath: /data, subPath: inner}]}], volumes: [{name: data, persistentVolumeClaim: {claimName: job}}]}}"
                .formatted(node)));
    kube.waitFor("condition=Ready", "pod/inner");
  }

  @Test
  void itsServerAndItsContainerAreKilledAgainAndAgainAndASubPathStillShowsNothingElse() {
    SteadyJob job = startJob();
    startPodOnSubPath();

    for (int kill = 1; kill <= 5; kill++) {
      job.survive("kill " + kill, () -> mountPods.signal(MountPods.SERVER, "KILL"));
    }
    for (int kill = 1; kill <= 3; kill++) {
      job.survive("container kill " + kill, () -> mountPods.signal(MountPods.CONTAINER, "KILL"));
    }
    kube.awaitEvent("job", "has lost its server");

    kube.run("exec", "inner", "--", "touch", "/tmp/exit");
    kube.waitFor("jsonpath={.status.containerStatuses[0].restartCount}=1", "pod/inner");
    kube.waitFor("condition=Ready", "pod/inner");
    assertThat(kube.run("exec", "inner", "--", "sh", "-c", "ls /data; cat /data/this"))
        .isEqualTo("this\nonly");
    job.assertThatItHasNoticedNothing();
  }

  @Test
  void itsServerFreezesAndItsPodIsDeleted() {
    SteadyJob job = startJob();
    job.survive(
        "a freeze", SteadyJob.FREEZE_TIMEOUT, () -> mountPods.signal(MountPods.SERVER, "STOP"));
    kube.awaitEvent("data", "has a frozen server");
    job.survive("a deletion", () -> SYSTEM.run("delete", "pod", mountPods.only(), "--timeout=2m"));
    job.assertThatItHasNoticedNothing();
  }

  @Test
  void thePluginRestartsWhileItsServerStandsStill() throws InterruptedException {
    SteadyJob job = startJob();
    String plugin = "pgrep -f 'CsiDriver [n]ode'";
    String killed = onNode("node-1", plugin);
    mountPods.signal(MountPods.SERVER, "STOP");
    onNode("node-1", "kill -KILL " + killed);
    Kube.eventually()
        .until(() -> !List.of("", killed).contains(onNode("node-1", plugin + " || true")));
    Chart.awaitRollout();
    Thread.sleep(Duration.ofSeconds(12)); // Well past the time in which a server comes back.
    mountPods.signal(MountPods.SERVER, "CONT");
    job.assertThatItHasNoticedNothing();
  }

  @Test
  void theChartIsUpgradedToAnotherImage() {
    SteadyJob job = startJob();
    String image = SYSTEM.get("pod/" + mountPods.only(), ".spec.containers[0].image");
    String next = image.replaceFirst("[^:]*$", NEXT_TAG);
    for (String machine : Cluster.MACHINES) {
      onNode(
          machine,
          "ctr -n k8s.io images tag --force docker.io/library/%s docker.io/library/%s"
              .formatted(image, next));
    }
    job.survive("an upgrade", () -> Chart.install("--set=image.tag=" + NEXT_TAG));
    kube.awaitEvent("job", "with the image " + next);
    assertThat(SYSTEM.get("pod/" + mountPods.only(), ".spec.containers[0].image")).isEqualTo(next);
    job.assertThatItHasNoticedNothing();
  }

  @Test
  void anOutageAndARevokedKeyShowAsDegradedAndRestartNothing() {
    // They run until the tests end, as the mount outlasts this test.
    var redis = new RedisServer("--appendonly", "yes", "--appendfsync", "always");
    var s3 = new S3Server();
    TestVolume volume = SteadyJob.fill(TestVolume.unformatted(redis, s3).format());
    kube.fileSystem("data", Map.of("metaurl", volume.metaUrl(), "secret-key", S3Server.SECRET_KEY));
    var job = new SteadyJob(kube, volume);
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
          // On the node, as entering the pod would itself wait for the mount.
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
    job.assertThatItHasNoticedNothing();
  }

  @Test
  void aDrainWaitsForALateSaveAndItsStagedBlocks() {
    Baseline.awaitNoLeftovers(); // The drain would wait for them too.
    TestVolume volume = SteadyJob.fill(Volumes.empty());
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
      bucket.onPut(FaultProxy.Fate.CUT);
      Daemon drain =
          kube.command(
                  "drain",
                  node,
                  "--force",
                  "--delete-emptydir-data",
                  "--grace-period=120",
                  "--pod-selector=app.kubernetes.io/component notin (node, operator, controller),"
                      + " !larder.io/cache-group")
              .start();
      Kube.eventually().until(() -> kube.names("pods").isEmpty());
      String pod = mountPods.only();
      assertThat(drain.handle().isAlive()).isTrue();
      assertThat(SYSTEM.get("pod/" + pod, ".metadata.deletionTimestamp")).isNotEmpty();
      bucket.onPut(FaultProxy.Fate.PASS);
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
  void whenNoServerCanStartThePodGetsErrorsAndANewPodAFreshMount() {
    TestVolume volume = SteadyJob.fill(Volumes.empty());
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

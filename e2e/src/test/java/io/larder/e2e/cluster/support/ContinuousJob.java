package io.larder.e2e.cluster.support;

import static io.larder.e2e.cluster.support.Cluster.onNode;
import static io.larder.e2e.cluster.support.Volumes.inVolume;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.testkit.Command;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import java.time.Duration;

/**
 * A pod named {@code job} that reads, appends and holds a lock while a test disturbs its mount. It
 * runs on the first node without mount propagation, and records the time of each step.
 */
public final class ContinuousJob {
  public static final Duration FREEZE_TIMEOUT = Duration.ofSeconds(8);

  /**
   * The job's script. It keeps its descriptors open throughout, and exits at the first error or
   * wrong byte.
   */
  private static final String SCRIPT =
      """
      exec 3>>log 4<fixed
      i=0
      until [ -e /tmp/stop ]; do
        i=$((i + 1)); echo $i >&3; read -r line <&4; [ "$line" = $i ]; [ "$(tail -n 1 log)" = $i ]
        cut -d ' ' -f 1 /proc/uptime >>/tmp/beats; sleep 0.1
      done
      exec 3>&-; seq $i | diff - log; echo whole
      """;

  private static final String TAKEOVERS = "larder_fuse_takeovers_total";

  private final Kube kube;
  private final TestVolume volume;

  /** How long this machine took to start the job's pod and its first mount pod. */
  private final double startSeconds;

  /**
   * Starts the job. The namespace must have a FileSystem {@code data} for a volume that {@link
   * #fill} has written.
   */
  public ContinuousJob(Kube kube, TestVolume volume) {
    this.kube = kube;
    this.volume = volume;
    kube.staticClaim(
        "job",
        "ReadWriteMany",
        "/top",
        "cache-size=0, freeze-timeout=" + FREEZE_TIMEOUT.toSeconds());
    kube.waitFor("jsonpath={.status.phase}=Bound", "pvc/job");
    kube.waitFor("condition=Ready", "lfs/data");
    double applied =
        Double.parseDouble(Command.of("cut", "-d", " ", "-f", 1, "/proc/uptime").output());
    kube.pod("job", Cluster.nodes().getFirst(), "job", SCRIPT);
    kube.waitFor("condition=Ready", "pod/job");
    String firstStep =
        kube.exec("job", "until [ -s /tmp/beats ]; do sleep 0.1; done; head -n 1 /tmp/beats");
    startSeconds = Double.parseDouble(firstStep) - applied;
    // The tests' BusyBox image has no flock. So a process on the node takes a lock in the job's
    // volume, and holds it for as long as the volume is mounted.
    onNode(
        "node-1",
        "dir=$(echo /var/lib/kubelet/pods/%s/volumes/*csi/*/mount); setsid flock $dir/lock sh -c \"while [ -e $dir/fixed ]; do sleep 1; done\" >/dev/null 2>&1 </dev/null &"
            .formatted(kube.get("pod/job", ".metadata.uid")));
    Kube.eventually().until(this::holdsItsLock);
  }

  public static TestVolume fill(TestVolume volume) {
    inVolume(
        volume, "umask 0; mkdir -p top/inner; seq 100000 >top/fixed; echo only >top/inner/this");
    return volume;
  }

  private boolean holdsItsLock() {
    return !RedisServer.call(volume.metaUrl(), "KEYS", "lockf*").isEmpty();
  }

  public void assertSurvives(String what, Runnable fault) {
    assertSurvives(what, Duration.ZERO, fault);
  }

  /**
   * Injects a fault that makes the mount lose its server, and checks the job's longest stall. Once
   * the fault is detected, the job should wait only for one mount pod to start, and not for a timer
   * such as the kubelet's back-off. So the limit is the detection time plus twice what the job's
   * own start took on this machine.
   */
  public void assertSurvives(String what, Duration detection, Runnable fault) {
    long takeovers = kube.metric("job", TAKEOVERS);
    String firstBeat = kube.exec("job", "wc -l </tmp/beats");
    fault.run();
    Kube.eventually().until(() -> kube.metric("job", TAKEOVERS) > takeovers);
    String pause =
        kube.exec(
            "job",
            """
            beats=$(wc -l </tmp/beats); until [ $(wc -l </tmp/beats) -gt $((beats + 1)) ]; do sleep 0.1; done
            tail -n +%s /tmp/beats | awk 'NR > 1 && $1 - last > max { max = $1 - last } { last = $1 } END { print max }'
            """
                .formatted(firstBeat));
    double limit = detection.toSeconds() + 2 * startSeconds;
    System.out.printf("pause after %s: %s s, of at most %.1f%n", what, pause, limit);
    assertThat(Double.parseDouble(pause)).as("the pause after " + what).isLessThan(limit);
    assertThat(holdsItsLock()).isTrue();
  }

  /** Stops the job, and asserts that it saw no error and no wrong byte. */
  public void stopAndAssertNoErrors() {
    kube.exec("job", "touch /tmp/stop");
    assertThat(kube.outputOf("job")).isEqualTo("whole");
  }
}

package io.larder.e2e.cluster;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Chart;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.MountPods;
import io.larder.e2e.cluster.support.NodeLoad;

/** Measures reads on a node whose CPUs are saturated, with and without the added weights. */
final class BusyNodeBench {
  private static final String SERVED = "larder_fuse_read_bytes_total";
  private static final String FETCHED = "larder_group_fetched_bytes_total";
  private static final int MEMBER_MILLIS = 100;
  private static final int SECONDS = 8;
  private static final int FILE_MIB = 32;
  private static final int SPINNERS_PER_READER = 2;

  private final Kube kube;
  private final int cpus = Math.ceilDiv(NodeLoad.allocatableMillis(), 1000);
  private final int readerMillis = NodeLoad.allocatableMillis() / 8;
  private final int busyMillis = NodeLoad.freeMillis() - readerMillis - MEMBER_MILLIS;

  private BusyNodeBench(Kube kube) {
    this.kube = kube;
  }

  /**
   * Needs the FileSystem {@code data}, and a first node on which only the chart's pods run. It
   * leaves the weight switched off.
   */
  static void run(Kube kube) {
    new BusyNodeBench(kube).run();
  }

  private void run() {
    // Each claim has a mount of its own. It is writable, so that there is no passthrough.
    kube.claimWithClass("reader", "ReadWriteMany", "path: /reader", "");
    kube.claimWithClass("busy", "ReadWriteMany", "path: /busy", "");
    kube.claimWithClass(
        "group", "ReadWriteMany", "path: /group, cacheGroup: local", "cache-size=1M");
    System.out.printf(
        "| %d readers; the reader requests %dm and the busy pod %dm | Alone, MB/s | Under load,"
            + " MB/s | Fair share, MB/s | Part of the fair share |%n|---|---|---|---|---|%n",
        cpus, readerMillis, busyMillis);
    rows("with the weights");
    Chart.install("--set=mountPods.cpuWeight=false");
    Chart.awaitRollout();
    rows("without them");
  }

  private void rows(String setting) {
    double inside = 1.0 / (1 + SPINNERS_PER_READER);
    NodeLoad.startMember(kube);
    startPod("reader", "reader", readerMillis);
    startPod("busy", "busy", busyMillis);
    row(
        "Beside a busy pod, " + setting,
        "reader",
        SERVED,
        1.0 * readerMillis / (readerMillis + busyMillis));
    row("Inside the busy pod, " + setting, "busy", SERVED, inside);
    deletePods("reader", "busy");
    startPod("busy", "group", busyMillis);
    row("The same through a mixed group, " + setting, "busy", FETCHED, inside);
    deletePods("busy");
    kube.run("delete", "--cascade=foreground", "cachegroup/local");
  }

  private void startPod(String name, String claim, int millis) {
    kube.apply(NodeLoad.podYaml(name, claim, "{requests: {cpu: " + millis + "m}}", "sleep 3600"));
    kube.waitFor("condition=Ready", "pod/" + name);
    kube.exec(
        name,
        "for i in $(seq %d); do head -c %dm /dev/urandom >file-$i; done".formatted(cpus, FILE_MIB));
    read(
        name,
        2 * SECONDS,
        SERVED); // This fills the caches, and lets the servers compile their code.
  }

  private void deletePods(String... names) {
    kube.run("delete", "pods", names);
    new MountPods(kube).awaitNone();
  }

  private void row(String what, String pod, String metric, double share) {
    double alone = read(pod, SECONDS, metric);
    kube.exec(
        "busy",
        "touch /tmp/spin; for i in $(seq %d); do while [ -e /tmp/spin ]; do :; done >/dev/null 2>&1 & done"
            .formatted(cpus * SPINNERS_PER_READER));
    double loaded = read(pod, SECONDS, metric);
    kube.exec("busy", "rm /tmp/spin");
    System.out.printf(
        "| %s | %.0f | %.1f | %.0f | %.2f |%n",
        what, alone, loaded, alone * share, loaded / (alone * share));
  }

  /** Returns MB/s, and fails unless the mount's metric has counted every byte. */
  private double read(String pod, int seconds, String metric) {
    long before = kube.metric(pod, metric);
    String[] result = kube.exec(pod, readScript(seconds)).split(" ", -1);
    long bytes = Long.parseLong(result[0]) << 20;
    assertThat(kube.metric(pod, metric) - before).isPositive().isGreaterThanOrEqualTo(bytes);
    return bytes / 1e6 / (Long.parseLong(result[1]) / 100.0);
  }

  /** Prints the MiB that the readers have read, and the hundredths of a second that it took. */
  private String readScript(int seconds) {
    return """
    now() { read -r up _ </proc/uptime; now=${up%%.*}${up#*.}; }
    now; start=$now
    passes=$(for reader in $(seq %d); do
      while now; [ $((now - start)) -lt %d00 ]; do dd if=file-$reader of=/dev/null bs=1M iflag=direct 2>/dev/null; echo; done &
    done | wc -l)
    now; echo $((passes * %d)) $((now - start))
    """
        .formatted(cpus, seconds, FILE_MIB);
  }
}

package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Chart;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.MountPods;
import io.larder.e2e.cluster.support.NodeLoad;
import java.util.List;
import java.util.Map;

/** Measures reads on a node whose CPUs are saturated, with and without the mount pods' weight. */
final class BusyNodeBench {
  private static final String SERVED = "larder_fuse_read_bytes_total";
  private static final int SECONDS = 8;
  private static final int FILE_MIB = 32;
  private static final int SPINNERS_PER_READER = 2;

  private final Kube kube;
  private final int cpus = Math.ceilDiv(NodeLoad.allocatableMillis(), 1000);
  private final int readerMillis = NodeLoad.allocatableMillis() / 8;
  private final int busyMillis = NodeLoad.freeMillis() - readerMillis;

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
    // Each pod has a mount of its own. It is writable, so that there is no passthrough.
    Map.of("reader", readerMillis, "busy", busyMillis)
        .forEach(
            (name, millis) -> {
              kube.claimWithClass(name, "ReadWriteMany", "path: /" + name, "");
              kube.apply(
                  NodeLoad.podYaml(name, name, "{requests: {cpu: " + millis + "m}}", "sleep 3600"));
            });
    kube.waitFor("condition=Ready", "pod/reader", "pod/busy");
    for (String pod : List.of("reader", "busy")) {
      kube.exec(pod, "head -c " + FILE_MIB + "m /dev/urandom >file");
      read(pod, 2 * SECONDS); // This fills the cache, and lets the server compile its code.
    }
    System.out.printf(
        "| %d readers; the reader requests %dm and the busy pod %dm | Alone, MB/s | Under load,"
            + " MB/s | Fair share, MB/s | Part of the fair share |%n|---|---|---|---|---|%n",
        cpus, readerMillis, busyMillis);
    rows("with the weight");
    Chart.install("--set=mountPods.cpuWeight=false");
    Chart.awaitRollout();
    for (String pod : new MountPods(kube).names()) {
      Kube.eventually().until(() -> NodeLoad.weights(SYSTEM, pod).pod() <= 2);
    }
    rows("without it");
  }

  private void rows(String setting) {
    row(
        "Beside a busy pod, " + setting,
        "reader",
        1.0 * readerMillis / (readerMillis + busyMillis));
    row("Inside the busy pod, " + setting, "busy", 1.0 / (1 + SPINNERS_PER_READER));
  }

  private void row(String what, String pod, double share) {
    double alone = read(pod, SECONDS);
    kube.exec(
        "busy",
        "touch /tmp/spin; for i in $(seq %d); do while [ -e /tmp/spin ]; do :; done >/dev/null 2>&1 & done"
            .formatted(cpus * SPINNERS_PER_READER));
    double loaded = read(pod, SECONDS);
    kube.exec("busy", "rm /tmp/spin");
    System.out.printf(
        "| %s | %.0f | %.1f | %.0f | %.2f |%n",
        what, alone, loaded, alone * share, loaded / (alone * share));
  }

  /** Returns MB/s, and fails unless the server has delivered every byte. */
  private double read(String pod, int seconds) {
    long before = kube.metric(pod, SERVED);
    String[] result = kube.exec(pod, readScript(seconds)).split(" ", -1);
    long bytes = Long.parseLong(result[0]) << 20;
    assertThat(kube.metric(pod, SERVED) - before).isPositive().isGreaterThanOrEqualTo(bytes);
    return bytes / 1e6 / (Long.parseLong(result[1]) / 100.0);
  }

  /** Prints the MiB that the readers have read, and the hundredths of a second that it took. */
  private String readScript(int seconds) {
    return """
    now() { read -r up _ </proc/uptime; now=${up%%.*}${up#*.}; }
    now; start=$now
    passes=$(for reader in $(seq %d); do
      while now; [ $((now - start)) -lt %d00 ]; do dd if=file of=/dev/null bs=1M iflag=direct 2>/dev/null; echo; done &
    done | wc -l)
    now; echo $((passes * %d)) $((now - start))
    """
        .formatted(cpus, seconds, FILE_MIB);
  }
}

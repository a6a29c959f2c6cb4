package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;

import io.larder.e2e.cluster.support.Chart;
import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Kube;
import io.larder.testkit.Command;
import io.larder.testkit.TestVolume;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.concurrent.locks.LockSupport;
import java.util.function.IntFunction;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** Measures the chart's parts on the test cluster, for {@code hack/bench.sh cluster}. */
public final class ClusterBench {
  private static final Kube KUBE = new Kube("bench");
  private static final int CLAIMS = 200;
  private static final int PODS = 2000;

  private ClusterBench() {}

  public static void main(String[] arguments) {
    Chart.install();
    Chart.awaitRollout();
    KUBE.create("privileged");
    KUBE.secret("data", Map.of("metaurl", TestVolume.unformatted().format().metaUrl()));
    KUBE.resource("FileSystem", "data", "{secretRef: {name: data}}").output();
    KUBE.storageClass("bench", "fileSystem: data", "");
    KUBE.waitFor("condition=Ready", "lfs/data");
    if (List.of(arguments).contains("busy")) {
      BusyNodeBench.run(KUBE);
    } else {
      System.out.println("| On the cluster | |\n|---|---|");
      claims();
      pods();
      operator();
    }
    System.exit(0);
  }

  private static void row(String what, String format, Object figure) {
    System.out.printf("| %s | " + format + " |%n", what, figure);
  }

  private static double seconds(Runnable work) {
    long start = System.nanoTime();
    work.run();
    return (System.nanoTime() - start) / 1e9;
  }

  private static void create(int count, IntFunction<String> yaml) {
    KUBE.command("create", "-f", "-")
        .withInput(IntStream.range(0, count).mapToObj(yaml).collect(Collectors.joining("\n")))
        .withTimeout(Duration.ofMinutes(10))
        .output();
  }

  private static void claims() {
    row(
        CLAIMS + " claims are bound",
        "%.1f s",
        seconds(
            () -> {
              create(
                  CLAIMS, i -> Kube.claimYaml("claim-" + i, "bench", "ReadWriteMany", "1Gi", ""));
              Kube.eventually()
                  .until(
                      () ->
                          KUBE.run("get", "pvc", "--no-headers")
                                  .lines()
                                  .filter(line -> line.contains(" Bound "))
                                  .count()
                              == CLAIMS);
            }));
  }

  /**
   * Returns the seconds from just before a pod is applied until its container has read the clock.
   */
  private static double secondsToStart(String name, String node, String claim) {
    String yaml = Kube.podYaml(name, node, claim, "cut -d ' ' -f 1 /proc/uptime; sleep 3600");
    double before =
        Double.parseDouble(Command.of("cut", "-d", " ", "-f", 1, "/proc/uptime").output());
    KUBE.apply(
        claim.isEmpty()
            ? yaml.replace("persistentVolumeClaim: {claimName: }", "emptyDir: {}")
            : yaml);
    KUBE.waitFor("condition=Ready", "pod/" + name);
    return Double.parseDouble(
            Kube.eventually().until(() -> KUBE.run("logs", name), log -> !log.isEmpty()))
        - before;
  }

  private static void pods() {
    List<String> nodes = Cluster.nodes();
    row(
        "The first pod of a node runs, the slower of two nodes",
        "%.1f s",
        IntStream.range(0, 2)
            .mapToDouble(i -> secondsToStart("first-" + i, nodes.get(i), "claim-" + i))
            .max()
            .orElseThrow());
    var later = new ArrayList<Double>();
    var plain = new ArrayList<Double>();
    for (int i = 2; i < 7; i++) {
      later.add(secondsToStart("later-" + i, nodes.getFirst(), "claim-" + i));
      plain.add(secondsToStart("plain-" + i, nodes.getFirst(), ""));
    }
    Stream.of(later, plain).forEach(Collections::sort);
    row("A later one, with another claim; median of 5", "%.1f s", later.get(2));
    row("One with an emptyDir; median of 5", "%.1f s", plain.get(2));
  }

  /**
   * Measures the operator's memory. It watches only unscheduled pods, so those are its worst case.
   */
  private static void operator() {
    String resource =
        "---\n{apiVersion: larder.io/v1alpha1, kind: %s, metadata: {name: r%d}, spec: {%s}}";
    create(99, i -> resource.formatted("FileSystem", i, "secretRef: {name: data}"));
    create(
        50,
        i ->
            resource.formatted(
                "CacheGroup", i, "fileSystem: r" + i + ", replicas: 0, cache: {size: 1Gi}"));
    create(50, i -> resource.formatted("WarmupJob", i, "cacheGroup: r" + i + ", paths: [/]"));
    create(
        PODS,
        i ->
            Kube.asYaml(
                Kube.podYaml("waiting-" + i, "none", "claim-0", "true")
                    .replace(
                        "  restartPolicy",
                        "  schedulingGates: [{name: %s}]\n  restartPolicy"
                            .formatted(
                                i % 10 == 0 ? "warmup.larder.io/r0" : "example.com/queue"))));
    KUBE.run("wait", "--timeout=4m", "--for=condition=Ready", "lfs", "--all");
    LockSupport.parkNanos(Duration.ofMinutes(2).toNanos());
    String leader = Cluster.leader();
    row(
        "The operator's most memory, with 200 resources and " + PODS + " waiting pods",
        "%d MiB",
        Long.parseLong(
                SYSTEM.run("exec", leader, "--", "awk", "/VmHWM/ { print $2 }", "/proc/1/status"))
            >> 10);
    row(
        "Its restarts",
        "%s",
        SYSTEM.get("pod/" + leader, ".status.containerStatuses[0].restartCount"));
  }
}

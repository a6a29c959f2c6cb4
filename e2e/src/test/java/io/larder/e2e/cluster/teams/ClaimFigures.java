package io.larder.e2e.cluster.teams;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.support.Larder;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.regex.Pattern;
import java.util.stream.Collectors;

/** Checks that teams which share mount pods get their own metrics, log lines and quota events. */
public record ClaimFigures(Teams teams) {
  private static final int MIB = 1 << 20;
  private static final String READ_BYTES = "larder_claim_read_bytes_total";
  private static final String SOURCE_BYTES = "larder_claim_source_bytes_total";
  private static final String WRITTEN_BYTES = "larder_claim_written_bytes_total";

  /** A file of 5 MB. One of 8 MiB would be passed through once the teams have both read it. */
  private static final String NEVER_RESIDENT = "large/plain";

  public void play() {
    String readers = mountPodOf("vision/imagenet", "speech/imagenet");
    String writers = mountPodOf("vision/scratch", "speech/scratch");
    tellApartReadersOfOnePath(readers);
    tellApartWriters(writers);
    tellApartTwoClaimsOfOnePod(writers);
    fillClaim(writers);
    teams.vision.run("delete", "pod/both", "pvc/small", "--wait=false");
  }

  /** Finds the node's mount pod whose annotation lists all these claims. */
  private String mountPodOf(String... claims) {
    return Kube.eventually()
        .until(
            () ->
                SYSTEM
                    .run(
                        "get",
                        "pods",
                        Cluster.MOUNT_PODS,
                        "--field-selector=spec.nodeName=" + teams.node,
                        "-o",
                        "jsonpath={range .items[*]}{.metadata.name}, "
                            + "{.metadata.annotations.larder\\.io/claims}{\"\\n\"}{end}")
                    .lines()
                    .map(line -> List.of(line.split(", ", -1)))
                    .filter(cells -> cells.containsAll(List.of(claims)))
                    .map(List::getFirst)
                    .findFirst(),
            Optional::isPresent)
        .orElseThrow();
  }

  private static String metricsOf(String pod) {
    return SYSTEM.run(
        "get",
        "--raw",
        "/api/v1/namespaces/%s/pods/%s:9567/proxy/metrics".formatted(SYSTEM.namespace(), pod));
  }

  /** Runs the action, and waits until each claim's count has grown by exactly as much. */
  private static void assertGrowth(
      String pod, String metric, Map<String, Integer> expected, Runnable action) {
    Map<String, Long> before = byClaim(pod, metric);
    action.run();
    Kube.eventually()
        .atMost(Duration.ofSeconds(30))
        .untilAsserted(
            () -> {
              var growth = new HashMap<String, Integer>();
              byClaim(pod, metric)
                  .forEach(
                      (claim, now) ->
                          growth.put(claim, (int) (now - before.getOrDefault(claim, 0L))));
              growth.values().removeIf(bytes -> bytes == 0);
              assertThat(growth).as(metric).isEqualTo(expected);
            });
  }

  private static Map<String, Long> byClaim(String pod, String metric) {
    return Pattern.compile(
            "(?m)^" + metric + "\\{claim=\"(.*?)\",claim_namespace=\"(.*?)\".*} (\\S+)$")
        .matcher(metricsOf(pod))
        .results()
        .collect(
            Collectors.groupingBy(
                sample -> sample.group(2) + "/" + sample.group(1),
                Collectors.summingLong(sample -> (long) Double.parseDouble(sample.group(3)))));
  }

  /**
   * Direct reads bypass the page cache, which the teams share. The reader outlives its reads by a
   * second, since even the node plugin may get no processor for a while on a busy machine.
   */
  private static String read(String file, int mebibytes) {
    return "dd if=%s iflag=direct bs=1M count=%d 2>/dev/null | (sleep 1; cat >/dev/null)"
        .formatted(file, mebibytes);
  }

  private static String write(String file, int mebibytes) {
    return "(head -c %d /dev/zero; sleep 1) | tee %s >/dev/null".formatted(mebibytes * MIB, file);
  }

  private void tellApartReadersOfOnePath(String pod) {
    Map<String, Integer> expected = Map.of("vision/imagenet", 3 * MIB, "speech/imagenet", MIB);
    Runnable reads =
        () -> {
          teams.vision.exec("reader", read(NEVER_RESIDENT, 3));
          teams.speech.exec("reader", read(NEVER_RESIDENT, 1));
        };
    assertGrowth(pod, READ_BYTES, expected, () -> assertGrowth(pod, SOURCE_BYTES, expected, reads));
    assertThat(teams.vision.exec("reader", "cat .stats")).doesNotContain("speech");

    String plugin =
        SYSTEM.run(
            "get",
            "pods",
            "--selector=app.kubernetes.io/component=node",
            "--field-selector=spec.nodeName=" + teams.node,
            "-o",
            "jsonpath={.items[0].metadata.name}");
    String uid = teams.speech.get("pod/reader", ".metadata.uid");
    String mount = SYSTEM.get("pod/" + pod, ".metadata.labels.larder\\.io/mount");
    assertThat(metricsOf(plugin))
        .contains(
            "larder_csi_published_volume{claim=\"imagenet\",mount=\"%s\",namespace=\"speech\",pod=\"reader\",pod_uid=\"%s\"} 1"
                .formatted(mount, uid));
  }

  private void tellApartWriters(String pod) {
    assertGrowth(
        pod,
        WRITTEN_BYTES,
        Map.of("vision/scratch", MIB, "speech/scratch", 2 * MIB),
        () -> {
          teams.vision.exec("writer", write("counted", 1));
          teams.speech.exec("writer", write("counted", 2) + "; rm counted");
        });
  }

  private void tellApartTwoClaimsOfOnePod(String pod) {
    Kube vision = teams.vision;
    vision.apply(Kube.claimYaml("small", "larder-scratch", "ReadWriteMany", "4Mi", ""));
    vision.apply(
        Kube.podYaml("both", teams.node, "scratch", "sleep 3600")
            .replace("volumeMounts: [", "volumeMounts: [{name: small, mountPath: /small}, ")
            .replace(
                "volumes: [",
                "volumes: [{name: small, persistentVolumeClaim: {claimName: small}}, "));
    vision.waitFor("condition=Ready", "pod/both");
    assertGrowth(
        pod,
        WRITTEN_BYTES,
        Map.of("vision/scratch", MIB, "vision/small", 3 * MIB),
        () ->
            vision.exec(
                "both",
                "mkdir -p /small/a/b; %s; %s; rm counted"
                    .formatted(write("/small/a/b/file", 3), write("counted", 1))));
  }

  /** The shell ignores what {@code close} returns, so only the event tells of this loss. */
  private void fillClaim(String pod) {
    Kube vision = teams.vision;
    vision.exec("both", "head -c %d /dev/zero >/small/more || true".formatted(2 * MIB));
    vision.awaitEvent("small", "the claim has reached its size of 4.0 MiB");
    assertThat(vision.run("describe", "pvc/small")).containsPattern("Warning +QuotaExceeded");
    assertThat(SYSTEM.run("logs", pod))
        .contains("(claim vision/small, pod vision/both) were not stored");

    String parent = "--path=/scratch/speech";
    String volume = teams.data.volume().metaUrl();
    Larder.command("quota", "set", parent, "--inodes=1", volume).output();
    try {
      assertThat(teams.speech.exec("writer", "mkdir more 2>&1 || true")).contains("quota exceeded");
      teams.speech.awaitEvent("scratch", "larder quota set " + parent + " --inodes=");
    } finally {
      Larder.command("quota", "delete", parent, volume).output();
    }
    assertThat(vision.names("events", "--field-selector=reason=QuotaExceeded")).hasSize(1);
  }
}

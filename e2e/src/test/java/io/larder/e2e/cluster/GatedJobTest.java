package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Examples;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.cluster.support.PluginLogCheck;
import io.larder.e2e.cluster.support.Volumes;
import io.larder.e2e.support.DataSet;
import java.time.Instant;
import java.util.List;
import java.util.concurrent.Callable;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

/** Tests WarmupJobs over their lifetime: scheduling gates, pins, repairs and suspension. */
@OnCluster
@Tag("long")
@ExtendWith(PluginLogCheck.class)
class GatedJobTest {
  private final Kube kube = Kube.newNamespace();
  private final DataSet data = Volumes.countedDataSet(300, 2);

  GatedJobTest() {
    kube.fileSystem(data.volume());
  }

  @Test
  void aGatedJobWaitsForItsDataWhichStaysPinnedUntilTheWarmupJobEnds() {
    assertThatTheJobIsScheduledOnlyAfterTheWarmUpAndNeedsNoS3();
    assertThatLostPinnedDataIsFetchedAgain();
    assertThatARetriedPodPassesTheGateAfterTheWarmupJobHasExpired();
  }

  private void assertThatTheJobIsScheduledOnlyAfterTheWarmUpAndNeedsNoS3() {
    // The tests must pass on a disk that is nearly full.
    kube.apply(
        Examples.read(kube, "training.yaml")
            .replace("mode: Mixed", "mode: Mixed\n  options: [free-space-ratio=0]")
            .replace(
                "\nprovisioner:",
                "\nmountOptions: [" + Cluster.LONG_GROUP_TIMEOUTS + "]\nprovisioner:"));
    Kube.eventually().until(() -> !kube.names("pods", "--selector=job-name=epochs").isEmpty());
    String pod = kube.names("pods", "--selector=job-name=epochs").getFirst();
    String name = pod.substring("pod/".length());

    kube.awaitEvent(name, "waiting for the WarmupJob 'epochs'");
    kube.waitFor("condition=Complete", "warmupjob/epochs");
    long before = data.volume().bytesServed();
    assertThat(kube.outputOf(name))
        .contains("larder_store_downloaded_bytes_total 0.0")
        .doesNotContain("larder_group_fetched_bytes_total 0.0");
    assertThat(data.volume().bytesServed() - before)
        .as("no block; the operator's checks read a few bytes")
        .isLessThan(4096);
    assertThat(
            Instant.parse(
                kube.get(
                    pod, ".status.conditions[?(@.type==\"PodScheduled\")].lastTransitionTime")))
        .isAfterOrEqualTo(
            Instant.parse(kube.get("warmupjob/epochs", ".status.runs.completionTime")));
    assertThat(
            kube.get(
                pod, ".spec.affinity.nodeAffinity.preferredDuringSchedulingIgnoredDuringExecution"))
        .contains("kubernetes.io/os");
    assertThat(kube.row("warmupjob/epochs"))
        .startsWith("epochs", "nearby", "Complete", "100%")
        .element(5)
        .isEqualTo("100%");
    Kube.eventually()
        .until(
            () ->
                kube.get("cachegroup/nearby", ".status.hotspots[*].path")
                    .contains(DataSet.PATH + "/large"));
  }

  private long pinnedBytes() {
    return kube.statusNumber("cachegroup/nearby", "pinnedBytes");
  }

  private void assertThatLostPinnedDataIsFetchedAgain() {
    long whole = pinnedBytes();
    String checked = kube.get("warmupjob/epochs", ".status.runs.endTime");
    assertThat(whole).as("all but what was overwritten").isGreaterThan(data.storedBytes() * 8 / 10);

    kube.run("delete", kube.names("pods", "--selector=larder.io/cache-group=nearby").getFirst());
    Kube.eventually()
        .until(
            () ->
                !kube.get("warmupjob/epochs", ".status.runs.endTime").equals(checked)
                    && pinnedBytes() == whole);
    kube.waitFor("condition=Resident", "warmupjob/epochs");
  }

  private void assertThatARetriedPodPassesTheGateAfterTheWarmupJobHasExpired() {
    // A ConfigMap stands in for a JobSet, which makes a new Job when it restarts.
    kube.run("create", "configmap", "set");
    String retried =
        unschedulableJob(
            "name: retried, ownerReferences: [{apiVersion: v1, kind: ConfigMap, name: set, controller: true, uid: %s}]"
                .formatted(kube.get("configmap/set", ".metadata.uid")),
            "",
            "{name: warmup.larder.io/epochs}");
    kube.apply(retried);
    Callable<Boolean> hasPassedGate =
        () ->
            kube.run(
                    "get",
                    "pods",
                    "--selector=job-name=retried",
                    "-o",
                    "jsonpath={.items[*].status.conditions[*].reason}")
                .equals("Unschedulable");
    Kube.eventually().until(hasPassedGate);
    // Deleting the claim makes the next check fail to start. That must not keep the WarmupJob from
    // ever being deleted.
    kube.run("delete", "job/epochs", "pvc/epochs");
    kube.patch("warmupjob/epochs", "spec: {checkInterval: 10s}");
    assertThat(kube.messageFor("warmupjob/epochs", "Resident", "NoSuchEntry"))
        .contains("the claim 'epochs'");
    kube.patch("warmupjob/epochs", "spec: {pin: 1s, ttlSecondsAfterFinished: 0}");
    kube.waitFor("delete", "warmupjob/epochs");
    Kube.eventually().until(() -> pinnedBytes() == 0);
    kube.run("delete", "pods", "--selector=job-name=retried");
    Kube.eventually().until(hasPassedGate);
    kube.run("delete", "job/retried", "--cascade=foreground");
    kube.apply(retried);
    Kube.eventually().until(hasPassedGate);
  }

  private static String unschedulableJob(String metadata, String spec, String gates) {
    return Kube.asYaml(
        """
        {apiVersion: batch/v1, kind: Job, metadata: {%s}, spec: {%s template: {spec: {
          schedulingGates: [%s], nodeSelector: {no-such: node}, restartPolicy: Never,
          securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}},
          containers: [{name: main, image: none, resources: {limits: {cpu: 10m}},
            securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}}]}}}}
        """
            .formatted(metadata, spec, gates));
  }

  private void gatedPod(String name, String gates) {
    kube.apply(
        Kube.podYaml(name, Cluster.nodes().getFirst(), "late", "ls")
            .replace("\nspec:", "\nspec:\n  schedulingGates: [" + gates + "]")
            .replace("    workingDir:", "    resources: {limits: {cpu: 100m}}\n    workingDir:"));
  }

  /** The quota refuses every pod that has no CPU limit, as the namespace has no LimitRange. */
  @Test
  void aRefusedPodIsExplainedAtTheGateWhichOpensOnceTheCauseIsMended() {
    String refusal = "cannot create a pod: failed quota: compute: must specify limits.cpu";
    String limit = "pod: {resources: {requests: {cpu: 10m}, limits: {cpu: 2}}}";
    String gatesInKueue = ".metadata.annotations.kueue\\.x-k8s\\.io/admission-gated-by";
    kube.run("create", "quota", "compute", "--hard=limits.cpu=100");
    kube.waitFor("jsonpath={.status.used}", "quota/compute");
    kube.storageClass(
        kube.unique("late"),
        "fileSystem: %s/data, path: %s/large".formatted(kube.namespace(), DataSet.PATH),
        "volumeBindingMode: WaitForFirstConsumer");
    kube.claim("late", kube.unique("late"), "ReadOnlyMany");
    String group = "fileSystem: data, options: [free-space-ratio=0], cache: {size: 1Gi}";
    kube.resource("CacheGroup", "gpu", "{" + group + "}").output();
    kube.resource(
            "CacheGroup", "empty", "{" + group + ", mode: Mixed, nodeSelector: {no-such: node}}")
        .output();
    kube.resource(
            "WarmupJob", "paths", "{cacheGroup: gpu, paths: [" + DataSet.PATH + "/large/plain]}")
        .output();
    kube.resource(
            "WarmupJob", "claim", "{cacheGroup: gpu, claim: late, paths: [/plain], " + limit + "}")
        .output();
    kube.resource("WarmupJob", "nowhere", "{cacheGroup: empty, paths: [/]}").output();
    gatedPod("train", "{name: warmup.larder.io/paths}, {name: warmup.larder.io/claim}");
    kube.apply(unschedulableJob("name: scaling", "", "{name: warmup.larder.io/nowhere}"));
    kube.apply(
        unschedulableJob(
            "name: queued, labels: {kueue.x-k8s.io/queue-name: gpus}, annotations:"
                + " {kueue.x-k8s.io/admission-gated-by:"
                + " 'warmup.larder.io/paths,example.com/other'}",
            "suspend: true,",
            ""));

    kube.awaitEvent("train", "the StatefulSet gpu-cache " + refusal);
    kube.patch("cachegroup/gpu", "spec: {" + limit + "}");
    assertThat(kube.messageFor("warmupjob/paths", "Complete", "PodRefused")).contains(refusal);
    kube.awaitEvent("train", refusal + " for: warmup");
    kube.awaitEvent("queued", refusal + " for: warmup");
    assertThat(kube.get("job/queued", gatesInKueue)).startsWith("warmup.larder.io/paths");
    kube.waitFor("condition=Ready", "warmupjob/claim");

    kube.patch("warmupjob/paths", "spec: {" + limit + "}");
    assertThat(kube.outputOf("train")).contains("plain");
    Kube.eventually()
        .until(() -> kube.get("job/queued", gatesInKueue), "example.com/other"::equals);
    kube.awaitEvent(
        kube.names("pods", "--selector=job-name=scaling").getFirst().substring("pod/".length()),
        "going ahead without the WarmupJob 'nowhere'");
  }

  @Test
  void aSlowWarmUpFromAConfigMapSurvivesAnOperatorRestartAndASuspension() {
    kube.resource(
            "CacheGroup",
            "nearby",
            "{fileSystem: data, mode: Mixed, options: [free-space-ratio=0], cache: {size: 10Gi}}")
        .output();
    Kube.eventually()
        .until(() -> kube.row("cachegroup/nearby").containsAll(List.of("True", "2/2", "0 B")));
    kube.resource(
            "WarmupJob",
            "slow",
            "{cacheGroup: nearby, pathsFrom: {configMap: list, key: paths}, exclude:"
                + " ['/**/large/1', plain, 'over*'], downloadLimit: 8, concurrency: 1}")
        .output();
    assertThat(kube.messageFor("warmupjob/slow", "Complete", "NoSuchEntry"))
        .contains("no ConfigMap 'list'");
    kube.run(
        "create",
        "configmap",
        "list",
        "--from-literal=paths=\uFEFF" + DataSet.PATH + "/large/*\r\n\r\n");
    Callable<Long> done = () -> kube.statusNumber("warmupjob/slow", "bytesDone");
    long early = Kube.eventually().until(done, bytes -> bytes > 0);

    SYSTEM.run("delete", "pods", "--selector=app.kubernetes.io/component=operator");
    Kube.eventually().until(done, bytes -> bytes > early + (4 << 20));
    kube.run(
        "patch", "warmupjob/slow", "--type=merge", "--patch", "{\"spec\": {\"suspend\": true}}");
    Kube.eventually()
        .until(
            () -> kube.row("warmupjob/slow").contains("Suspended") && kube.names("jobs").isEmpty());
    kube.run(
        "patch",
        "warmupjob/slow",
        "--type=merge",
        "--patch",
        "{\"spec\": {\"suspend\": false, \"downloadLimit\": 0}}");
    kube.waitFor("condition=Complete", "warmupjob/slow");

    assertThat(kube.get("warmupjob/slow", ".status.bytesDone")).isEqualTo(Long.toString(70 << 20));
    Kube.eventually()
        .until(
            () ->
                kube.get("cachegroup/nearby", ".status.downloadedBytes")
                    .equals(Long.toString(70 << 20)));
    kube.run("delete", "warmupjob/slow", "cachegroup/nearby");
  }
}

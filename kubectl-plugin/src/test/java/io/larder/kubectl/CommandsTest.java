package io.larder.kubectl;

import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.api.model.storage.StorageClass;
import io.larder.crds.Dataset;
import io.larder.crds.FileSystem;
import io.larder.crds.Restore;
import io.larder.kubectl.TestCluster.Result;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Checks what the commands print, how they find a pod's mount, and what they say to bad input. */
class CommandsTest {
  private TestCluster cluster;

  @BeforeEach
  void start(@TempDir Path scratch) throws IOException {
    cluster = new TestCluster(scratch);
  }

  @AfterEach
  void stop() {
    cluster.close();
  }

  @Test
  void whyEndsWithTheCauseAndTheNextStep() {
    cluster.waitForClaim("lader");

    assertThat(cluster.run("-n", "vision", "why", "pod/train").out())
        .isEqualTo(
            """
            The pod vision/train is Pending.

            PROBLEM  StorageClass lader: it does not exist; did you mean 'larder'?

            Cause: StorageClassMissing (StorageClass lader: it does not exist; did you mean 'larder'?)
            Next step: Create the class, or make the claim again with the right storageClassName.
            """);
  }

  @Test
  void theCommandsOnlyReadAndReadNoSecret() {
    assertThat(
            cluster.api.requestsDuring(
                () -> {
                  assertThat(cluster.run("why", "train").out())
                      .endsWith("Nothing in Larder holds this pod up.\n");
                  assertThat(cluster.run("doctor").exitCode()).isZero();
                }))
        .isNotEmpty()
        .allMatch(request -> request.startsWith("GET ") && !request.contains("secrets"));
  }

  @Test
  void aTenantIsToldWhatCouldNotBeSeen() {
    Result why = cluster.runAsTenant("why", "train");
    Result logs = cluster.runAsTenant("logs", "train");

    assertThat(why.out())
        .contains(
            "ok       claim vision/data",
            "unseen   the pods in the namespace larder: forbidden",
            "No cause was found");
    assertThat(logs.err()).contains("you may not list the mount pods");
    assertThat(List.of(why, logs, cluster.runAsTenant("doctor")))
        .allMatch(result -> result.exitCode() == 4);
  }

  @Test
  void theNodePluginSaysWhichMountServesAndWithAnOldOneTheOptionsDo() {
    cluster.mountPod("m0", "cache-group=gpu,subdir=/set");
    cluster.mountPod("m2", "cache-group=gpu,cache-size=0,read-only=true,subdir=/set");
    cluster.mountPod("m3", "cache-group=gpu,read-only=true,subdir=/other");
    cluster.pluginMetrics = cluster.pluginMetrics.replace("m1", "m0");
    assertThat(cluster.run("why", "train").out())
        .contains("larder-mount-m0: it serves the claim data");

    cluster.pluginMetrics = "";
    assertThat(cluster.run("why", "train").out())
        .contains("larder-mount-m1: its options match the claim data");
  }

  @Test
  void aJobStandsForItsStuckPodOrElseForItself() {
    cluster.add(
        Job.class,
        "vision/fit",
        "metadata: {annotations: {kueue.x-k8s.io/admission-gated-by: warmup.larder.io/warm}}, spec:"
            + " {selector: {matchLabels: {job: fit}}, template: {spec: {}}}");
    assertThat(cluster.run("why", "job/fit").out())
        .contains("The Job vision/fit is without a pod", "Cause: WarmupMissing");

    cluster.api.patch(Pod.class, TestCluster.POD, "metadata: {labels: {job: fit}}");
    cluster.add(
        Pod.class,
        "vision/stuck",
        "metadata: {labels: {job: fit}}, spec: {schedulingGates: [{name: other}]}, status: {phase:"
            + " Pending}");
    assertThat(cluster.run("why", "job/fit").out())
        .startsWith(
            "The pod vision/stuck is SchedulingGated. This is one of the 2 pods of the Job fit.");
  }

  @Test
  void statsShowsThePodsOwnClaimBesideTheLevels() {
    cluster.mountMetrics =
        """
        larder_claim_read_bytes_total{claim_namespace="vision",claim="data"} 4096/s
        larder_claim_read_bytes_total{claim_namespace="speech",claim="data"} 9999999/s
        larder_claim_source_bytes_total{claim_namespace="vision",claim="data",source="peer"} 3072/s
        larder_claim_source_bytes_total{claim_namespace="vision",claim="data",source="store"} 1024/s
        larder_read_bytes_total{source="peer"} 1048576/s
        """;

    assertThat(cluster.run("stats", "train").out().replaceAll(" +", " "))
        .containsSubsequence(
            "larder-mount-m1 over 2.0 s",
            "data 4.0 KiB/s 0 B/s 75% 0% 75%",
            "cache group 1.0 MiB/s",
            "since its server started",
            "data 8.0 KiB");
    assertThat(cluster.run("stats", "train", "--json", "--count=2").out().lines())
        .hasSize(3)
        .allMatch(line -> line.contains("\"hitRatio\":0.75"));
  }

  @Test
  void doctorNamesEachBrokenPart() {
    cluster.api.delete(Pod.class, "system/larder-controller");
    cluster.condition(FileSystem.class, "ml/data", "Ready", "StoreDenied", "the keys are refused");
    cluster.add(
        StorageClass.class,
        "typo",
        "provisioner: csi.larder.io, parameters: {fileSystem: ml/data, cacheGroup: gpus}");
    cluster.add(Restore.class, "ml/back", "spec: {fileSystem: data}");
    cluster.api.patchStatus(Restore.class, "ml/back", "phase: Failed, conditions: []");
    cluster.warmup("vision/slow", "Warming", "Running");
    cluster.warmup("vision/failed", "Failed", "NoSuchName");
    cluster.claimEvent("QuotaExceeded", "writes fail");
    cluster.mountMetrics = "larder_cache_refetch_ratio 0.5";

    cluster.api.withoutCrd(
        Dataset.class,
        () -> {
          Result doctor = cluster.run("doctor");
          assertThat(doctor.exitCode()).isOne();
          assertThat(
                  doctor
                      .out()
                      .lines()
                      .filter(line -> line.startsWith("PROBLEM"))
                      .map(line -> line.substring(9, line.indexOf(':'))))
              .containsExactly(
                  "controller",
                  "mount pod larder-mount-m1",
                  "CRD of Dataset",
                  "FileSystem ml/data",
                  "Restore ml/back",
                  "WarmupJob vision/failed",
                  "StorageClass typo",
                  "claim vision/data");
          assertThat(doctor.out()).contains("did you mean 'gpu'?");
        });
  }

  @Test
  void badInputGetsOneSentence() {
    Map.of(
            "why trian", "there is no pod 'trian' in the namespace vision; did you mean 'train'?",
            "why deploy/train",
                "'deploy/train' is neither a pod nor a Job; give NAME, pod/NAME or job/NAME",
            "why train --context=tset",
                "the kubeconfig has no context 'tset'; did you mean 'test'?",
            "why train --token=MARKER",
                "there is no option '--token'; see 'kubectl larder why --help'",
            "why train --interval=0", "--interval: '0' is not between 100ms and an hour",
            "stat train", "there is no command 'stat'; did you mean 'stats'?",
            "logs train --claim=other",
                "the pod vision/train has no claim of Larder's named 'other', only data")
        .forEach(
            (line, message) ->
                assertThat(cluster.run(line.split(" ", -1)))
                    .isEqualTo(new Result(2, "", "kubectl larder: " + message + "\n")));
  }
}

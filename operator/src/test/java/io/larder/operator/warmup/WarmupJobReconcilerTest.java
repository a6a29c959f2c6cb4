package io.larder.operator.warmup;

import static io.larder.operator.TestOperator.condition;
import static java.time.Duration.ofDays;
import static java.time.Duration.ofHours;
import static java.time.Duration.ofMinutes;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.ConfigMap;
import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.api.model.storage.StorageClass;
import io.larder.backend.Backend;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.cache.Pin;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.WarmupJob;
import io.larder.mockapi.MockApiServer;
import io.larder.operator.TestOperator;
import io.larder.runtime.ClientRuntime;
import io.larder.simulation.ManualEnvironment;
import io.larder.testkit.Await;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import io.larder.warmup.Warmup;
import io.larder.warmup.WarmupProgress;
import io.larder.warmup.WarmupProgress.Phase;
import io.larder.warmup.WarmupSpec;
import java.io.IOException;
import java.nio.file.Files;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/**
 * Reconciles WarmupJobs. The test writes the statuses of the group and the Jobs itself, and posts
 * the Jobs' progress to a real Redis.
 */
class WarmupJobReconcilerTest {
  @AutoClose private final TestOperator operator = new TestOperator();
  private final MockApiServer api = operator.api;
  private final Map<String, String> secret = operator.readyFileSystem();

  WarmupJobReconcilerTest() {
    api.create(CacheGroup.class, "gpu", "spec: {fileSystem: data, cache: {size: 1Gi}}");
    setGroup(true, "first");
  }

  private void setGroup(boolean isReady, String membership) {
    api.patchStatus(
        CacheGroup.class,
        "gpu",
        "observedGeneration: 1, readyMembers: 1, membership: %s, conditions: [{type: Ready, status: '%s', message: few, lastTransitionTime: '%s'}]"
            .formatted(membership, isReady ? "True" : "False", operator.clock.now()));
  }

  /** Reconciles three times, because a run is first numbered, then started and then observed. */
  private WarmupJob reconcile() {
    WarmupJob warmup = api.get(WarmupJob.class, "warm");
    for (int round = 0; round < 3 && warmup != null; round++) {
      warmup = operator.reconcile(WarmupJob.class, "warm");
    }
    return warmup;
  }

  private WarmupJob create(String fields) {
    api.create(WarmupJob.class, "warm", "spec: {cacheGroup: gpu, " + fields + "}");
    return reconcile();
  }

  private WarmupJob after(Duration time) {
    operator.clock.advance(time);
    return reconcile();
  }

  private Job job() {
    List<Job> jobs = api.list(Job.class);
    assertThat(jobs).hasSize(1);
    return jobs.getFirst();
  }

  private List<String> arguments() {
    return job().getSpec().getTemplate().getSpec().getContainers().getFirst().getArgs();
  }

  private String argument(String flag) {
    return arguments().stream()
        .filter(word -> word.startsWith(flag + "="))
        .findFirst()
        .orElseThrow()
        .substring(flag.length() + 1);
  }

  private WarmupJob post(WarmupProgress progress) {
    RedisServer.call(
        secret.get("metaurl"),
        "SET",
        "larder:v1:warmup:" + argument("--progress-id"),
        Json.write(progress));
    if (progress.isOver()) {
      api.patchStatus(
          Job.class,
          job().getMetadata().getName(),
          "conditions: [{type: %s, status: 'True'}]"
              .formatted(progress.phase() == Phase.COMPLETE ? "Complete" : "Failed"));
    }
    return reconcile();
  }

  private WarmupJob complete() {
    return post(WarmupProgress.of(Phase.COMPLETE, 2, 1000, 1000));
  }

  @Test
  void aWarmUpWaitsForItsGroupAndShowsItsProgressThroughARestartOfTheOperator() {
    setGroup(false, "first");
    assertThat(condition(create("paths: [/sets]"), "Complete"))
        .isEqualTo(
            "False CacheGroupNotReady: the CacheGroup 'gpu' is not ready: few; after 10 minutes,"
                + " the ready members are warmed");
    assertThat(api.names(Job.class)).isEmpty();

    setGroup(true, "first");
    reconcile();
    String uid = job().getMetadata().getUid();
    assertThat(arguments())
        .contains("--cache-group=gpu", "--concurrency=32")
        .endsWith("--", "/sets");
    operator.restart();
    assertThat(post(WarmupProgress.of(Phase.WARMING, 2, 1000, 400)).getStatus())
        .extracting("phase", "progress")
        .containsExactly("Warming", "40%");

    assertThat(complete().getStatus())
        .extracting("phase", "files", "bytesDone")
        .containsExactly("Complete", 2L, 1000L);
    assertThat(after(ofDays(2)).getStatus().runs().number()).isEqualTo(1);
    assertThat(job().getMetadata().getUid()).isEqualTo(uid);
  }

  @Test
  void aWarmUpStartsOnAGroupThatStaysPartlyReadyOnceItsMembersHaveSettled() {
    setGroup(false, "first");
    create("paths: [/]");
    after(ofMinutes(9));
    api.patchStatus(CacheGroup.class, "gpu", "membership: another has joined");
    reconcile();
    after(ofSeconds(119));
    assertThat(api.names(Job.class)).isEmpty();

    assertThat(condition(after(ofSeconds(1)), "Ready")).startsWith("False Starting");
    assertThat(condition(complete(), "Ready")).startsWith("True Complete");
  }

  @Test
  void aGroupWithNoReadyMemberIsAwaitedWithItsFileSystemsCause() {
    setGroup(false, "");
    api.patchStatus(CacheGroup.class, "gpu", "readyMembers: 0");
    api.patchStatus(
        FileSystem.class,
        "data",
        "conditions: [{type: Ready, status: 'False', message: no quota}]");
    create("paths: [/]");

    assertThat(condition(after(ofHours(1)), "Complete"))
        .endsWith("is not ready: few; the FileSystem 'data' is not ready: no quota");
    assertThat(api.names(Job.class)).isEmpty();
  }

  private void refusePod() {
    api.failedCreate(
        job(), operator.clock.now(), "Error creating: pods \"warm-a\" is forbidden: failed quota");
  }

  @Test
  void aRefusedPodOrASuspendedJobIsExplainedAndAnEditReplacesTheJob() {
    create("paths: [/]");
    String name = job().getMetadata().getName();
    refusePod();
    assertThat(condition(after(ofSeconds(5)), "Complete"))
        .isEqualTo("False PodRefused: the Job " + name + " cannot create a pod: failed quota");

    api.patch(Job.class, name, "spec: {suspend: true}");
    assertThat(condition(reconcile(), "Complete"))
        .startsWith("False JobSuspended")
        .endsWith("set kueue.x-k8s.io/queue-name in pod.labels");
    operator.restart();
    assertThat(api.requestsDuring(() -> after(ofHours(1))))
        .noneMatch(request -> request.matches("(PATCH|PUT|DELETE) .*/jobs/.*"));

    api.patch(WarmupJob.class, "warm", "spec: {pod: {labels: {kueue.x-k8s.io/queue-name: cpu}}}");
    assertThat(condition(reconcile(), "Complete")).startsWith("False Starting");
    assertThat(job().getMetadata().getLabels()).containsEntry("kueue.x-k8s.io/queue-name", "cpu");

    String uid = job().getMetadata().getUid();
    api.create(
        Pod.class,
        "running",
        "metadata: {labels: %s, ownerReferences: [{uid: %s}]}, status: {phase: Running}"
            .formatted(Json.write(job().getMetadata().getLabels()), uid));
    api.patch(WarmupJob.class, "warm", "spec: {priority: 1}");
    reconcile();
    assertThat(job().getMetadata().getUid()).as("a Job that runs is kept").isEqualTo(uid);
  }

  @Test
  void aRepairWhosePodIsRefusedClosesNoGateAndEndsWithThePin() {
    create("paths: [/], pin: 2h, ttlSecondsAfterFinished: 60");
    complete();
    after(ofHours(1));
    refusePod();

    WarmupJob stalled = after(ofSeconds(5));
    assertThat(condition(stalled, "Stalled")).startsWith("True PodRefused");
    assertThat(condition(stalled, "Resident")).startsWith("True");
    assertThat(after(ofHours(2)).isMarkedForDeletion()).isTrue();
  }

  @Test
  void aClaimThatWaitsForItsFirstConsumerIsGivenOneIfItIsLarders() {
    api.create(
        StorageClass.class,
        "late",
        "provisioner: other.example.com, volumeBindingMode: WaitForFirstConsumer");
    api.create(
        PersistentVolumeClaim.class,
        "work",
        "spec: {storageClassName: late}, status: {phase: Pending}");
    assertThat(condition(create("claim: work"), "Complete")).endsWith("is not bound");
    assertThat(api.names(Job.class)).isEmpty();

    api.patch(StorageClass.class, "late", "provisioner: csi.larder.io");
    assertThat(condition(reconcile(), "Complete")).startsWith("False BindingClaim");
    assertThat(
            job()
                .getSpec()
                .getTemplate()
                .getSpec()
                .getVolumes()
                .getLast()
                .getPersistentVolumeClaim()
                .getClaimName())
        .isEqualTo("work");
    refusePod();
    assertThat(condition(after(ofSeconds(5)), "Complete")).startsWith("False PodRefused");

    api.create(
        PersistentVolume.class,
        "work",
        "spec: {csi: {driver: csi.larder.io, volumeAttributes: {fileSystem: ml/data, path:"
            + " /work}}}");
    api.patch(
        PersistentVolumeClaim.class, "work", "spec: {volumeName: work}, status: {phase: Bound}");
    reconcile();
    assertThat(arguments()).contains("--subdir=/work");
  }

  @Test
  void aFailureIsShownInTheCommandsOwnWords() {
    create("paths: [/absent]");

    WarmupJob failed =
        post(
            WarmupProgress.NONE.withFailure(
                new LarderException(
                    Reason.NO_SUCH_ENTRY, "'/absent' does not exist in the volume")));

    assertThat(condition(failed, "Failed"))
        .isEqualTo("True NoSuchEntry: '/absent' does not exist in the volume");
    assertThat(api.events("warm").getLast()).endsWith("does not exist in the volume");
  }

  @Test
  void aListAndAClaimAreAwaitedByName() {
    assertThat(
            condition(create("claim: work, pathsFrom: {configMap: list, key: paths}"), "Complete"))
        .startsWith("False NoSuchEntry")
        .contains("no ConfigMap 'list'");
    api.create(ConfigMap.class, "list", "data: {paths: /a}");
    assertThat(condition(reconcile(), "Complete")).contains("the claim 'work' does not exist");
    api.create(
        PersistentVolumeClaim.class, "work", "spec: {volumeName: work}, status: {phase: Bound}");
    api.create(
        PersistentVolume.class,
        "work",
        "spec: {csi: {driver: csi.larder.io, volumeAttributes: {fileSystem: ml/other, directory:"
            + " /claims/work}}}");
    assertThat(condition(reconcile(), "Complete")).contains("is not of the FileSystem 'data'");

    api.patch(
        PersistentVolume.class, "work", "spec: {csi: {volumeAttributes: {fileSystem: ml/data}}}");
    reconcile();

    assertThat(arguments()).contains("--subdir=/claims/work", "--file=/etc/larder/list/list");
  }

  @Test
  void aSuspendedWarmUpHasNoJobAndResumesWithItsNewSettings() {
    create("paths: [/], downloadLimit: 8");
    post(WarmupProgress.of(Phase.WARMING, 2, 1000, 400));

    api.patch(WarmupJob.class, "warm", "spec: {suspend: true}");
    assertThat(reconcile().getStatus())
        .extracting("phase", "bytesDone")
        .containsExactly("Suspended", 400L);
    assertThat(api.names(Job.class)).isEmpty();
    api.patch(WarmupJob.class, "warm", "spec: {suspend: false, downloadLimit: 0}");
    reconcile();

    assertThat(argument("--download-limit")).isEqualTo("0");
    assertThat(complete().getStatus().phase()).isEqualTo("Complete");
  }

  @Test
  void aScheduleRunsAtItsTimeInItsZoneAndMissedTimesCountOnce() {
    create("paths: [/], schedule: '0 3 * * *', timeZone: Europe/Berlin");
    complete();

    assertThat(after(ofHours(2).minusSeconds(1)).getStatus().runs().number()).isEqualTo(1);
    assertThat(after(ofSeconds(1)).getStatus().phase()).isEqualTo("Pending");
    assertThat(job().getMetadata().getName()).endsWith("-2");
    complete();
    after(ofDays(5));

    assertThat(complete().getStatus().runs())
        .extracting("number", "active")
        .containsExactly(3, null);
  }

  @Test
  void aScheduleThatCannotBeReadStartsNothing() {
    assertThat(condition(create("paths: [/], schedule: nightly"), "Complete"))
        .contains("is not five fields");
    assertThat(api.names(Job.class)).isEmpty();
  }

  @Test
  void pinnedDataIsRepairedEachHourAndAfterAChangeOfMembers() {
    create("paths: [/], pin: 72h");
    assertThat(complete().getStatus().pinnedUntil())
        .isEqualTo(ManualEnvironment.START.plus(ofDays(3)).toString());

    assertThat(after(ofMinutes(59)).getStatus().runs().active()).isNull();
    assertThat(after(ofMinutes(1)).getStatus().runs().active()).isEqualTo("Repair");
    assertThat(argument("--repair-until"))
        .isEqualTo(ManualEnvironment.START.plus(ofDays(3)).toString());
    assertThat(condition(complete(), "Resident")).startsWith("True");

    setGroup(false, "one has gone");
    assertThat(after(ofMinutes(10)).getStatus().runs().active()).as("it may come back").isNull();
    assertThat(after(ofSeconds(1)).getStatus().runs().active()).isEqualTo("Repair");
    complete();
    setGroup(true, "it is back");
    assertThat(reconcile().getStatus().runs())
        .extracting("number", "active")
        .containsExactly(4, "Repair");
  }

  @Test
  void aRepairThatCannotStartDoesNotKeepTheJobPastItsTimeToLive() {
    api.create(ConfigMap.class, "list", "data: {paths: /a}");
    create("pathsFrom: {configMap: list, key: paths}, pin: 2h, ttlSecondsAfterFinished: 60");
    complete();
    api.delete(ConfigMap.class, "list");

    assertThat(condition(after(ofHours(1)), "Resident")).startsWith("False NoSuchEntry");
    assertThat(after(ofHours(1).plusSeconds(59)).isMarkedForDeletion()).isFalse();
    assertThat(after(ofSeconds(1)).isMarkedForDeletion()).isTrue();
  }

  @Test
  void aDeletionWaitsTwoMinutesForAPodThatCouldRenewThePin() {
    create("paths: [/], pin: 72h");
    api.create(
        Pod.class,
        "running",
        "metadata: {labels: "
            + Json.write(job().getMetadata().getLabels())
            + "}, status: {phase: Running}");

    api.delete(WarmupJob.class, "warm");

    assertThat(after(ofSeconds(119))).isNotNull();
    assertThat(api.names(Job.class)).isEmpty();
    assertThat(after(ofSeconds(1))).isNull();
  }

  @Test
  void aDeletionReleasesThePinOnARealMember() throws IOException {
    try (Mount volume = new TestVolume(secret.get("metaurl"), null, "", Map.of()).juiceFsWriter()) {
      Files.writeString(volume.resolve("file"), "pinned");
    }
    Access access = Access.of(secret, false);
    Options options =
        Options.parseMountOptions(
            Settings.CACHE_SERVER,
            List.of(
                "cache-group=gpu",
                "group-ip=127.0.0.1",
                "free-space-ratio=0",
                "cache-size=64",
                "no-bgjob",
                "metrics=off",
                "cache-dir=" + operator.scratch + "/member"));
    create("paths: [/], pin: 72h");
    var hold =
        new WarmupSpec.PinRequest(
            Pin.named(argument("--pin-name"), Instant.EPOCH).name(), true, ofDays(3).toMillis(), 0);
    complete();
    try (ClientRuntime member =
            ClientRuntime.startCacheServer(Environment.SYSTEM, access, options);
        Backend backend = Backend.open(Environment.SYSTEM, access, Options.NONE)) {
      Function<WarmupSpec.Action, WarmupProgress> run =
          action -> {
            var warmupSpec =
                new WarmupSpec(
                    action, List.of("/"), List.of(), false, 1, 0, 0, false, false, hold, null);
            var warmup =
                new Warmup(
                    Environment.SYSTEM,
                    backend.metadataReader(),
                    backend.metadataReader().root(),
                    warmupSpec,
                    member.warmupContext().preferringGroup());
            warmup.start();
            return Await.await().until(warmup::progress, WarmupProgress::isOver);
          };
      assertThat(run.apply(WarmupSpec.Action.WARM).phase()).isEqualTo(Phase.COMPLETE);
      assertThat(run.apply(WarmupSpec.Action.CHECK).bytesMissing())
          .as("bytes without the pin")
          .isZero();

      api.delete(WarmupJob.class, "warm");

      assertThat(reconcile()).isNull();
      // A cache removes expired pins once a second.
      Await.await()
          .until(
              () ->
                  member
                      .metrics()
                      .render()
                      .contains("larder_cache_class_blocks{class=\"pinned\"} 0"));
      assertThat(run.apply(WarmupSpec.Action.CHECK).bytesMissing())
          .as("bytes without the pin")
          .isEqualTo(6);
    }
  }
}

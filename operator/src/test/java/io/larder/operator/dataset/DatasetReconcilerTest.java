package io.larder.operator.dataset;

import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.Secret;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.api.model.storage.StorageClass;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.claim.ClaimDirectories;
import io.larder.backend.volume.seal.SealedImages;
import io.larder.backend.volume.seal.Sealer;
import io.larder.base.Json;
import io.larder.base.concurrent.Environment;
import io.larder.config.Options;
import io.larder.crds.CacheGroup;
import io.larder.crds.Dataset;
import io.larder.crds.FileSystem;
import io.larder.crds.WarmupJob;
import io.larder.mockapi.MockApiServer;
import io.larder.operator.TestOperator;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.OptionalLong;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Reconciles Datasets. The test plays the Job's pod: it seals with the Job's own arguments, in a
 * real volume.
 */
@Tag("slow")
class DatasetReconcilerTest {
  @AutoClose private final TestOperator operator = new TestOperator();
  private final MockApiServer api = operator.api;
  private final Map<String, String> secret = operator.readyFileSystem();

  @AutoClose
  private final Volume volume =
      Volume.open(
          Environment.SYSTEM,
          api.get(FileSystem.class, "data")
              .access(api.client(), MockApiServer.installation("larder:1", operator.scratch)),
          Options.NONE);

  private final SealedImages images = new SealedImages(Environment.SYSTEM, volume, Options.NONE);
  private final long sourceInode = makeDirectory("sets", "a");

  private long makeDirectory(String... names) {
    return new ClaimDirectories(Environment.SYSTEM, volume)
        .create(List.of(names), String.join("-", names), 0, OptionalLong.empty())
        .inode();
  }

  /** Reconciles twice, because a Job is first created and then observed. */
  private Dataset reconcile(String name) {
    return operator.reconcile(Dataset.class, name) == null
        ? null
        : operator.reconcile(Dataset.class, name);
  }

  private String stateOf(String name) {
    Dataset dataset = reconcile(name);
    return dataset.getStatus().phase() + " " + TestOperator.condition(dataset, "Ready");
  }

  private String create(String name, String fields) {
    api.create(Dataset.class, name, "spec: {fileSystem: data, " + fields + "}");
    return stateOf(name);
  }

  private Job job() {
    List<Job> jobs = api.list(Job.class);
    assertThat(jobs).hasSize(1);
    return jobs.getFirst();
  }

  private List<String> arguments() {
    return job().getSpec().getTemplate().getSpec().getContainers().getFirst().getArgs();
  }

  private void seal(String source, String image) {
    var sealer = new Sealer(Environment.SYSTEM, volume, Options.NONE, operator.scratch);
    var _ = sealer.seal(sealer.directory(source, false), image, "");
  }

  /** Does the Job's work, without saying so in its status, and returns the image's path. */
  private String runJob(String name) {
    List<String> arguments = arguments();
    seal(arguments.get(arguments.size() - 2), arguments.getLast());
    assertThat(stateOf(name)).startsWith("Ready True");
    return arguments.getLast();
  }

  private String createReady(String name, String fields) {
    create(name, fields);
    return runJob(name);
  }

  private void addPod(String name, String status) {
    api.create(
        Pod.class,
        name,
        "metadata: {labels: %s, ownerReferences: [{uid: '%s'}]}, status: {%s}"
            .formatted(
                Json.write(job().getMetadata().getLabels()), job().getMetadata().getUid(), status));
  }

  private void addClaim(String name, String attributes) {
    api.create(
        PersistentVolumeClaim.class,
        name,
        "spec: {volumeName: " + name + "}, status: {phase: Bound}");
    api.create(
        PersistentVolume.class,
        name,
        "spec: {claimRef: {namespace: ml}, csi: {driver: csi.larder.io, volumeAttributes: {"
            + attributes
            + "}}}");
  }

  private Dataset delete(String name) {
    api.delete(Dataset.class, name);
    return reconcile(name);
  }

  @Test
  void aDatasetIsSealedOnceAndNotAgainWhenItsImageIsLost() {
    assertThat(create("v1", "path: //sets/./a/")).startsWith("Sealing False Sealing");
    String image =
        "/.larder-images/datasets/v1-" + api.get(Dataset.class, "v1").getMetadata().getUid();
    assertThat(arguments())
        .containsExactly(
            "seal", "--secret-dir=/etc/larder/secret", "--no-follow", "--", "/sets/a", image);

    operator.restart();
    runJob("v1");
    assertThat(reconcile("v1").getStatus())
        .extracting("image", "source", "files", "size", "digest")
        .containsExactly(
            image, "/sets/a", 0L, "0 B", images.find(image).orElseThrow().manifest().digest());
    assertThat(api.names(Job.class)).isEmpty();

    api.delete(Secret.class, "data");
    assertThat(stateOf("v1")).startsWith("Ready True");
    assertThat(TestOperator.condition(reconcile("v1"), "Stalled")).startsWith("True SecretMissing");
    api.secret("data", secret);

    assertThat(images.delete(image)).isTrue();
    assertThat(stateOf("v1")).startsWith("Lost False ImageMissing");
    seal("/sets", image);
    assertThat(stateOf("v1")).startsWith("Lost False ImageReplaced");
    assertThat(api.names(Job.class)).isEmpty();
  }

  @Test
  void aRefusedPodIsExplainedAndNewResourcesReplaceItsJob() {
    create("v1", "path: /sets/a");
    api.failedCreate(job(), operator.clock.now(), "Error creating: must specify limits.cpu");
    operator.clock.jump(Duration.ofSeconds(5));
    assertThat(stateOf("v1"))
        .startsWith("Pending False PodRefused")
        .endsWith("must specify limits.cpu");

    api.patch(Dataset.class, "v1", "spec: {resources: {limits: {cpu: 1}}}");
    assertThat(stateOf("v1")).startsWith("Sealing False Sealing");
    assertThat(
            job()
                .getSpec()
                .getTemplate()
                .getSpec()
                .getContainers()
                .getFirst()
                .getResources()
                .getLimits())
        .containsKey("cpu");
  }

  @Test
  void aClaimThatWaitsForItsFirstConsumerIsGivenOne() {
    api.create(
        StorageClass.class,
        "late",
        "provisioner: csi.larder.io, volumeBindingMode: WaitForFirstConsumer");
    api.create(PersistentVolumeClaim.class, "work", "spec: {storageClassName: late}");
    assertThat(create("v1", "claim: work")).startsWith("Pending False BindingClaim");

    api.delete(PersistentVolumeClaim.class, "work");
    addClaim("work", "fileSystem: data, path: /sets/a");
    assertThat(stateOf("v1")).startsWith("Sealing");
    assertThat(arguments()).contains("/sets/a");
  }

  @Test
  void aFailureIsShownInTheCommandsOwnWordsAndDeletingTheJobTriesAgain() {
    makeDirectory("--$(HOME)");
    create("v1", "path: '/--$(HOME)'");
    assertThat(arguments()).containsSequence("--", "/--$$(HOME)");
    String failed =
        "phase: Failed, containerStatuses: [{state: {terminated: {exitCode: 1, message: 'larder:"
            + " %s'}}}]";
    addPod("first", failed.formatted("it has changed"));
    assertThat(stateOf("v1")).startsWith("Sealing False PodFailing").contains("it has changed");

    operator.clock.jump(Duration.ofMinutes(1));
    addPod("second", failed.formatted("the quota is full"));
    String name = job().getMetadata().getName();
    api.patchStatus(
        Job.class, name, "conditions: [{type: Failed, status: 'True', message: limit}]");
    assertThat(stateOf("v1"))
        .startsWith("Failed False JobFailed")
        .contains("the quota is full", "delete the Job " + name);

    api.delete(Job.class, name);
    assertThat(stateOf("v1")).startsWith("Sealing False Sealing");
    assertThat(api.names(Job.class)).containsExactly(name);
  }

  @Test
  void aSourceThatIsMissingOrIsNotTheClaimsOwnIsNotSealed() {
    addClaim("foreign", "fileSystem: other/data, path: /sets/a");
    addClaim("sealed", "fileSystem: ml/data, dataset: v0, path: /");
    addClaim("replaced", "fileSystem: ml/data, directory: /sets/a, inode: '999'");
    addClaim("own", "fileSystem: ml/data, directory: /sets/a, inode: '" + sourceInode + "'");

    assertThat(create("a", "path: /absent")).startsWith("Pending").contains("does not exist");
    assertThat(create("b", "claim: foreign")).contains("is not of the FileSystem 'data'");
    assertThat(create("c", "claim: sealed")).contains("shows a Dataset");
    assertThat(create("d", "claim: replaced")).contains("is no longer the directory");
    assertThat(api.names(Job.class)).isEmpty();

    create("e", "claim: own");
    assertThat(arguments()).containsSequence("--", "/sets/a");
  }

  @Test
  void aDeletionWaitsForEveryUserAndThenFollowsThePolicy() {
    assertThat(create("v2", "path: /sets/a, base: v1")).contains("there is no Dataset 'v1'");
    String first = createReady("v1", "path: /sets/a, deletionPolicy: Delete");
    addClaim("reader", "fileSystem: data, dataset: v1");
    api.create(WarmupJob.class, "warm", "spec: {cacheGroup: gpu, dataset: v1}");
    assertThat(create("alias", "image: " + first)).startsWith("Ready True");

    assertThat(TestOperator.condition(delete("v1"), "InUse"))
        .endsWith("waits for dataset/alias, dataset/v2, pv/reader, warmupjob/warm");
    reconcile("v2");
    assertThat(arguments()).contains("--base=" + first);
    String second = runJob("v2");
    api.delete(WarmupJob.class, "warm");
    api.delete(PersistentVolume.class, "reader");
    assertThat(delete("alias")).isNull();
    assertThat(images.find(first)).isPresent();
    assertThat(reconcile("v1")).isNull();
    assertThat(images.find(first)).isEmpty();

    api.delete(FileSystem.class, "data");
    assertThat(TestOperator.condition(operator.reconcile(FileSystem.class, "data"), "InUse"))
        .endsWith("waits for dataset/v2");
    assertThat(delete("v2")).isNull();
    assertThat(images.find(second)).isPresent();
  }

  @Test
  void aDeletionWaitsForThePodAndRetainsAnImageThatItFinishedMeanwhile() {
    create("v1", "path: /sets/a");
    String image = arguments().getLast();
    addPod("sealer", "phase: Running");

    assertThat(delete("v1")).isNotNull();
    assertThat(api.names(Job.class)).isEmpty();
    seal("/sets/a", image);
    api.delete(Pod.class, "sealer");
    assertThat(reconcile("v1")).isNull();
    assertThat(images.find(image)).isPresent();

    assertThat(create("v1", "path: /sets/a"))
        .as("a new Dataset adopts nothing")
        .startsWith("Sealing");
    assertThat(arguments().getLast()).isNotEqualTo(image);
  }

  @Test
  void aWarmupJobWaitsForItsDatasetAndThenWarmsTheImage() {
    api.create(CacheGroup.class, "gpu", "spec: {fileSystem: data, cache: {size: 1Gi}}");
    api.patchStatus(
        CacheGroup.class,
        "gpu",
        "observedGeneration: 1, readyMembers: 1, membership: m, conditions: [{type: Ready, status:"
            + " 'True'}]");
    addClaim("plain", "fileSystem: ml/data, path: /, cacheGroup: gpu");
    addClaim("part", "fileSystem: ml/data, dataset: v1, path: /train, cacheGroup: gpu");
    create("v1", "path: /sets/a");

    assertThat(warm("early", "dataset: v1")).contains("the Dataset ml/v1 is not ready: the Job");
    String image = runJob("v1");
    assertThat(warm("other", "dataset: v1, claim: plain, nodes: {}"))
        .contains("does not show the Dataset 'v1'");
    assertThat(warm("paths", "claim: part, paths: [/secret]")).contains("is warmed whole");
    assertThat(warm("nodes", "claim: part, nodes: {}")).contains("only a part of its Dataset");
    warm("whole", "claim: part");
    assertThat(arguments()).contains("--subdir=/").endsWith("--", image);
  }

  @Test
  void aWholeVolumeIsSealedWithoutTheImagesOfOtherDatasets() {
    createReady("first", "path: /");
    createReady("second", "path: /");

    assertThat(reconcile("second").getStatus().digest())
        .isEqualTo(reconcile("first").getStatus().digest());
  }

  private String warm(String name, String fields) {
    api.create(WarmupJob.class, name, "spec: {cacheGroup: gpu, " + fields + "}");
    operator.reconcile(WarmupJob.class, name);
    return TestOperator.condition(operator.reconcile(WarmupJob.class, name), "Complete");
  }
}

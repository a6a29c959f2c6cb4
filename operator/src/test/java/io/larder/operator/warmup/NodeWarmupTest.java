package io.larder.operator.warmup;

import static io.larder.operator.TestOperator.condition;
import static java.time.Duration.ofHours;
import static java.time.Duration.ofMinutes;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodBuilder;
import io.fabric8.kubernetes.api.model.PodSpec;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.crds.CacheGroup;
import io.larder.crds.WarmupJob;
import io.larder.mockapi.MockApiServer;
import io.larder.operator.TestOperator;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.gate.GateDecision;
import io.larder.testkit.RedisServer;
import io.larder.warmup.WarmupProgress;
import io.larder.warmup.WarmupProgress.Phase;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Reconciles WarmupJobs that have {@code nodes}. The test writes the statuses of the nodes and the
 * Jobs itself, and posts the Jobs' progress to a real Redis.
 */
@Tag("slow")
class NodeWarmupTest {
  private static final String GPU_NODES = "nodes: {nodeSelector: {pool: gpu}}";
  private static final String GROUP = "the group";
  private static final WarmupProgress DONE = WarmupProgress.of(Phase.COMPLETE, 2, 1000, 1000);

  @AutoClose private final TestOperator operator = new TestOperator();
  private final MockApiServer api = operator.api;
  private final Map<String, String> secret = operator.readyFileSystem();

  NodeWarmupTest() {
    api.create(CacheGroup.class, "gpu", "spec: {fileSystem: data, cache: {size: 1Gi}}");
    api.patchStatus(
        CacheGroup.class,
        "gpu",
        "observedGeneration: 1, readyMembers: 1, membership: m, conditions: [{type: Ready, status:"
            + " 'True'}]");
    api.create(
        PersistentVolumeClaim.class,
        "models",
        "spec: {volumeName: models}, status: {phase: Bound}");
    api.create(
        PersistentVolume.class,
        "models",
        "spec: {csi: {driver: csi.larder.io, volumeAttributes: {fileSystem: ml/data, path: /models,"
            + " cacheGroup: gpu}}}");
  }

  private void addNode(String name, String pool, String spec) {
    api.create(
        Node.class,
        name,
        "metadata: {labels: {pool: %s}}, spec: {%s}, status: {conditions: [{type: Ready, status: 'True'}]}"
            .formatted(pool, spec));
  }

  private void addNodes(String... names) {
    List.of(names).forEach(name -> addNode(name, "gpu", ""));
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
    api.create(WarmupJob.class, "warm", "spec: {cacheGroup: gpu, claim: models, " + fields + "}");
    return reconcile();
  }

  private WarmupJob createAndWarmGroup(String fields) {
    create(fields);
    return post(GROUP, DONE);
  }

  private WarmupJob edit(String fields) {
    api.patch(WarmupJob.class, "warm", "spec: {" + fields + "}");
    return reconcile();
  }

  private WarmupJob after(Duration time) {
    operator.clock.jump(time);
    return reconcile();
  }

  private static PodSpec podOf(Job job) {
    return job.getSpec().getTemplate().getSpec();
  }

  private static List<String> argumentsOf(Job job) {
    return podOf(job).getContainers().getFirst().getArgs();
  }

  private static String placeOf(Job job) {
    return podOf(job).getAffinity() == null
        ? GROUP
        : podOf(job)
            .getAffinity()
            .getNodeAffinity()
            .getRequiredDuringSchedulingIgnoredDuringExecution()
            .getNodeSelectorTerms()
            .getFirst()
            .getMatchFields()
            .getFirst()
            .getValues()
            .getFirst();
  }

  /** Returns the Jobs that release pins, or else the others, by their node or {@link #GROUP}. */
  private Map<String, Job> jobs(boolean areReleases) {
    return api.list(Job.class).stream()
        .filter(job -> argumentsOf(job).contains("--pin=0") == areReleases)
        .collect(Collectors.toMap(NodeWarmupTest::placeOf, job -> job));
  }

  private Map<String, Job> jobs() {
    return jobs(false);
  }

  private Map<String, Job> releases() {
    return jobs(true);
  }

  private String argument(String place, String flag) {
    return argumentsOf(jobs().get(place)).stream()
        .filter(word -> word.startsWith(flag + "="))
        .map(word -> word.substring(flag.length() + 1))
        .findFirst()
        .orElse("none");
  }

  private WarmupJob post(String place, WarmupProgress progress) {
    RedisServer.call(
        secret.get("metaurl"),
        "SET",
        "larder:v1:warmup:" + argument(place, "--progress-id"),
        Json.write(progress));
    if (progress.isOver()) {
      api.patchStatus(
          Job.class,
          jobs().get(place).getMetadata().getName(),
          "conditions: [{type: %s, status: 'True'}]"
              .formatted(progress.phase() == Phase.COMPLETE ? "Complete" : "Failed"));
    }
    return reconcile();
  }

  private static List<String> nodesOf(WarmupJob warmup) {
    return warmup.getStatus().nodes().items().stream()
        .map(node -> node.name() + " " + node.phase() + ": " + node.message())
        .toList();
  }

  private ConditionSpec gate() {
    Pod pod = new PodBuilder().withNewMetadata().endMetadata().build();
    return GateDecision.decide(
        pod, "warm", api.get(WarmupJob.class, "warm"), () -> false, operator.clock.now());
  }

  @Test
  void theNodesAreWarmedAfterTheGroupAndOnlyThenIsTheWarmUpComplete() {
    addNodes("a", "b");
    addNode("other", "cpu", "");
    create(GPU_NODES + ", paths: [/llm], exclude: ['*.md'], ttlSecondsAfterFinished: 60");
    assertThat(jobs()).containsOnlyKeys(GROUP);

    assertThat(post(GROUP, DONE).getStatus().phase()).isEqualTo("WarmingNodes");
    assertThat(jobs()).containsOnlyKeys(GROUP, "a", "b");
    assertThat(argumentsOf(jobs().get("a")))
        .contains("--local")
        .endsWith("--exclude=*.md", "--", "/llm");
    assertThat(argument("a", "--pin")).isEqualTo("none");
    assertThat(jobs().get("a").getSpec().getTemplate().getMetadata().getAnnotations())
        .containsEntry("larder.io/kernel-mount", "false");

    operator.restart();
    post("a", DONE);
    assertThat(nodesOf(post("b", WarmupProgress.of(Phase.WARMING, 2, 1000, 400))))
        .containsExactly("a Complete: 1000 B of 1000 B (100%)", "b Warming: 400 B of 1000 B (40%)");
    assertThat(condition(after(ofMinutes(5)), "GroupComplete")).startsWith("True");
    assertThat(gate().isTrue()).isFalse();
    assertThat(gate().message()).contains("the data is on 1 of 2 nodes");

    WarmupJob done = post("b", DONE);
    assertThat(done.getStatus().phase()).isEqualTo("Complete");
    assertThat(done.getStatus().nodes().progress()).isEqualTo("2/2");
    assertThat(gate().isTrue()).isTrue();
    assertThat(jobs()).as("no pod is left to hold the claim").containsOnlyKeys(GROUP);

    addNodes("late");
    assertThat(api.requestsDuring(() -> after(ofSeconds(59))))
        .as("unpinned data is not followed")
        .noneMatch(request -> request.contains("/nodes"));
    assertThat(after(ofSeconds(1))).as("the time to live counts from the last node").isNull();
  }

  @Test
  void aNodesPodMountsTheClaimReadOnlyAndHasNothingOfTheHost() {
    addNode("a", "gpu", "taints: [{key: nvidia.com/gpu, value: present, effect: NoSchedule}]");
    createAndWarmGroup("nodes: {tolerations: [{key: nvidia.com/gpu, operator: Exists}]}");

    PodSpec pod = podOf(jobs().get("a"));

    assertThat(pod.getNodeName()).as("it would bypass the scheduler").isNull();
    assertThat(pod.getTolerations()).extracting("key").containsExactly("nvidia.com/gpu");
    assertThat(pod.getVolumes())
        .filteredOn(volume -> volume.getHostPath() != null)
        .extracting("name")
        .as("only the directory store that the chart allows")
        .containsExactly("store-0");
    assertThat(pod.getVolumes().getLast().getPersistentVolumeClaim())
        .extracting("claimName", "readOnly")
        .containsExactly("models", true);
  }

  @Test
  void aClaimWhoseCacheWouldNotServeIsRefusedBeforeTheGroupIsWarmed() {
    String attributes = "spec: {csi: {volumeAttributes: {%s}}}";
    api.patch(PersistentVolume.class, "models", attributes.formatted("cacheDisk: memory"));
    assertThat(condition(create(GPU_NODES), "Complete"))
        .contains("InvalidInput", "its cache ends with its mount");
    api.patch(
        PersistentVolume.class,
        "models",
        attributes.formatted("cacheDisk: hostPath, directory: /own"));
    assertThat(condition(reconcile(), "Complete"))
        .contains("name a claim whose class has path: /own");
    api.patch(
        PersistentVolume.class,
        "models",
        attributes.formatted("directory: null, cacheGroup: other"));
    assertThat(condition(reconcile(), "Complete")).contains("lacks cacheGroup: gpu");
    api.patch(
        PersistentVolume.class,
        "models",
        attributes.formatted("cacheGroupByZone: 'x=other, y = gpu'"));
    api.patch(PersistentVolume.class, "models", "spec: {accessModes: [ReadWriteOncePod]}");
    assertThat(condition(reconcile(), "Complete")).contains("ReadWriteOncePod");
    assertThat(jobs()).isEmpty();

    api.patch(PersistentVolume.class, "models", "spec: {accessModes: [ReadOnlyMany]}");
    reconcile();

    assertThat(jobs()).containsOnlyKeys(GROUP);
  }

  @Test
  void theWarmUpWaitsForANodeThatItCanUseAndSkipsTheOthers() {
    assertThat(condition(createAndWarmGroup(GPU_NODES), "Complete"))
        .isEqualTo("False NoNodes: no node has the labels of nodes.nodeSelector");
    addNode("cordoned", "gpu", "unschedulable: true");
    api.create(Node.class, "down", "metadata: {labels: {pool: gpu}}");
    addNode("tainted", "gpu", "taints: [{key: team, value: x, effect: NoSchedule}]");
    assertThat(nodesOf(edit("nodes: {tolerations: [{key: team, value: other}]}")))
        .containsExactly(
            "cordoned Skipped: it is cordoned",
            "down Skipped: it is not ready",
            "tainted Skipped: nodes.tolerations does not tolerate its taint team");
    assertThat(gate().message()).contains("every selected node is skipped");

    addNodes("leaving");
    edit("nodes: {tolerations: [{key: team, value: x}]}");
    post("tainted", DONE);
    assertThat(gate().isTrue()).isFalse();
    api.delete(Node.class, "leaving");

    assertThat(reconcile().getStatus().nodes().progress()).isEqualTo("1/1");
    assertThat(gate().isTrue()).isTrue();
    assertThat(jobs()).containsOnlyKeys(GROUP);
  }

  @Test
  void aTaintMayAlsoBeToleratedInTheSettingsOfAllPods() {
    addNode("a", "gpu", "taints: [{key: gpu, effect: NoSchedule}]");
    createAndWarmGroup(GPU_NODES + ", pod: {tolerations: [{key: gpu, operator: Exists}]}");

    assertThat(podOf(jobs().get("a")).getTolerations()).extracting("key").containsExactly("gpu");
  }

  @Test
  void whatKeepsANodesJobFromStartingReachesTheGate() {
    addNodes("a", "b");
    create(GPU_NODES);
    api.whileForbidden(
        "PATCH .*/jobs/.*-node-2",
        () -> {
          post(GROUP, DONE);
          assertThat(nodesOf(post("a", DONE)).getFirst()).startsWith("a Complete");
          assertThat(gate().message()).contains("1 of 2 nodes; b: forbidden");
        });

    reconcile();
    Job job = jobs().get("b");
    api.failedCreate(job, operator.clock.now(), "Error creating: failed quota");
    assertThat(condition(after(ofSeconds(5)), "Complete")).startsWith("False NodePending");
    assertThat(gate().message()).endsWith("cannot create a pod: failed quota");

    api.patch(Job.class, job.getMetadata().getName(), "spec: {suspend: true}");
    after(ofHours(1));
    assertThat(gate().message()).contains("is suspended");
    assertThat(jobs().get("b").getMetadata().getUid())
        .as("it keeps its place in the queue")
        .isEqualTo(job.getMetadata().getUid());

    edit("pod: {labels: {team: ml}}");
    assertThat(jobs().get("b").getMetadata().getLabels()).containsEntry("team", "ml");
    assertThat(post("b", DONE).getStatus().phase()).isEqualTo("Complete");
  }

  @Test
  void aNodeThatFailsOrNeverStartsGivesUpItsTurnAndIsTriedAgain() {
    addNodes("a", "b", "c");
    createAndWarmGroup("nodes: {parallelism: 1}");
    assertThat(jobs()).containsOnlyKeys(GROUP, "a");

    WarmupJob failed =
        post(
            "a",
            WarmupProgress.NONE.withFailure(
                new LarderException(Reason.NOT_CACHED, "the cache is too small")));
    assertThat(condition(failed, "Complete"))
        .isEqualTo("False NodeFailed: the data is on 0 of 3 nodes; a: the cache is too small");
    assertThat(jobs()).containsOnlyKeys(GROUP, "b");
    assertThat(nodesOf(after(ofMinutes(10))).get(1))
        .startsWith("b Failed: no pod started within 10 minutes");
    assertThat(jobs()).containsOnlyKeys(GROUP, "c");
    post("c", DONE);
    post("a", DONE);
    after(ofMinutes(1));

    assertThat(post("b", DONE).getStatus().phase()).isEqualTo("Complete");
  }

  @Test
  void whileTheDataIsPinnedNewNodesAreWarmedAndEachCheckRenewsALease() {
    addNodes("a");
    createAndWarmGroup(GPU_NODES + ", pin: 4h");
    assertThat(argument("a", "--pin")).isEqualTo(ofHours(3).toMillis() + "ms");
    post("a", DONE);

    api.delete(Node.class, "a");
    addNodes("a");
    assertThat(reconcile().getStatus().phase()).isEqualTo("Complete");
    assertThat(gate().isTrue()).as("a new node of the same name has a new disk").isFalse();
    post("a", DONE);
    after(ofMinutes(90));
    assertThat(argument("a", "--pin")).isEqualTo(ofMinutes(150).toMillis() + "ms");
    assertThat(gate().isTrue()).as("during a check").isTrue();
    post(
        "a",
        WarmupProgress.NONE.withFailure(
            new LarderException(Reason.NOT_CACHED, "the disk is failing")));
    assertThat(gate().message()).endsWith("a: the disk is failing");

    after(ofMinutes(150));
    assertThat(gate().isTrue()).as("once the pin has ended").isTrue();
    assertThat(jobs()).doesNotContainKey("a");
    assertThat(releases()).isEmpty();
  }

  @Test
  void aPinFollowsEditsAndIsReleasedWhereItIsNoLongerWanted() {
    addNodes("a", "b");
    createAndWarmGroup(GPU_NODES + ", pin: 72h");
    post("a", DONE);
    post("b", DONE);

    api.patch(Node.class, "b", "metadata: {labels: {pool: cpu}}");
    assertThat(nodesOf(reconcile())).hasSize(1);
    assertThat(releases()).containsOnlyKeys("b");
    api.patch(Node.class, "b", "metadata: {labels: {pool: gpu}}");
    reconcile();
    assertThat(jobs()).as("while the release could undo a new pin").containsOnlyKeys(GROUP);
    api.delete(Job.class, releases().get("b").getMetadata().getName());
    reconcile();
    post("b", DONE);

    edit("pin: 30m");
    assertThat(argument("a", "--pin")).isEqualTo(ofMinutes(30).toMillis() + "ms");
    edit("pin: null");
    assertThat(jobs()).containsOnlyKeys(GROUP);
    assertThat(releases()).containsOnlyKeys("a", "b");
  }

  @Test
  void aDeletionLeavesAJobOnEachNodeThatReleasesItsPin() {
    addNodes("a", "b");
    String uid = createAndWarmGroup(GPU_NODES + ", pin: 72h").getMetadata().getUid();
    post("a", DONE);
    api.create(
        Pod.class,
        "running",
        "metadata: {labels: "
            + Json.write(jobs().get("b").getMetadata().getLabels())
            + "}, status: {phase: Running}");

    api.delete(WarmupJob.class, "warm");
    assertThat(reconcile()).isNotNull();
    assertThat(jobs()).isEmpty();
    assertThat(releases()).as("b's pod could still renew its pin").containsOnlyKeys("a");
    api.delete(Pod.class, "running");

    assertThat(after(ofMinutes(2))).isNull();
    assertThat(releases()).containsOnlyKeys("a", "b");
    Job release = releases().get("b");
    assertThat(argumentsOf(release)).contains("--pin-name=" + uid);
    assertThat(release.getMetadata().getOwnerReferences()).isEmpty();
    assertThat(release.getSpec().getTtlSecondsAfterFinished()).isZero();
  }

  @Test
  void aSuspensionStopsTheNodesAndAScheduledRunWaitsForThemAndWarmsThemAgain() {
    addNodes("a");
    createAndWarmGroup(GPU_NODES + ", schedule: '*/5 * * * *'");
    assertThat(edit("suspend: true").getStatus().phase()).isEqualTo("Suspended");
    assertThat(jobs()).containsOnlyKeys(GROUP);
    edit("suspend: false");
    assertThat(after(ofMinutes(5)).getStatus().runs().number()).isEqualTo(1);

    assertThat(post("a", DONE).getStatus().runs().number()).isEqualTo(2);
    assertThat(jobs()).containsOnlyKeys(GROUP);

    assertThat(post(GROUP, DONE).getStatus().phase()).isEqualTo("WarmingNodes");
    assertThat(post("a", DONE).getStatus().phase()).isEqualTo("Complete");
  }

  @Test
  void nodesThatCannotBeListedStallTheWarmUpAndKeepTheGroupsResult() {
    addNodes("a");
    create(GPU_NODES);

    api.whileForbidden(
        "GET /api/v1/nodes",
        () -> {
          WarmupJob stalled = post(GROUP, DONE);
          assertThat(condition(stalled, "Complete")).startsWith("False ApiError");
          assertThat(condition(stalled, "GroupComplete")).startsWith("True");
        });

    assertThat(condition(reconcile(), "Stalled")).isEqualTo("none");
    assertThat(jobs()).containsOnlyKeys(GROUP, "a");
  }
}

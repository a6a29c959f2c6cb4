package io.larder.operator.gate;

import static java.time.Duration.ofMillis;
import static java.time.Duration.ofMinutes;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.GenericKubernetesResource;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientBuilder;
import io.fabric8.kubernetes.client.http.BasicBuilder;
import io.fabric8.kubernetes.client.http.HttpRequest;
import io.fabric8.kubernetes.client.http.Interceptor;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.WarmupJob;
import io.larder.mockapi.MockApiServer;
import io.larder.operator.TestOperator;
import io.larder.operator.common.OperatorContext;
import io.larder.testkit.Await;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import org.awaitility.core.ThrowingRunnable;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Reviews the gates of pods and of queued jobs. The test writes the statuses of the WarmupJob and
 * its group, and says when a review runs.
 */
@Tag("slow")
class GatesTest {
  private static final String GATED = "spec: {schedulingGates: [{name: warmup.larder.io/epochs}]}";
  private static final String COMPLETE = "{type: Complete, status: 'True'}";

  @AutoClose private final TestOperator operator = new TestOperator();
  private final MockApiServer api = operator.api;
  private final OperatorContext context = operator.context();
  @AutoClose private final KubernetesClient client = MockApiServer.connect(api.url());

  @AutoClose
  private final SchedulingGateController gates = new SchedulingGateController(client, context);

  GatesTest() {
    api.create(WarmupJob.class, "epochs", "spec: {cacheGroup: gpu, paths: [/]}");
    setWarmup("{type: Complete, status: 'False', message: few}");
  }

  private void setWarmup(String conditions) {
    api.patchStatus(WarmupJob.class, "epochs", "phase: Pending, conditions: [" + conditions + "]");
    awaitCache(WarmupJob.class, "epochs");
  }

  private void awaitCache(Class<? extends HasMetadata> kind, String name) {
    Optional<String> stored = Optional.ofNullable(api.get(kind, name)).map(GatesTest::versionOf);
    Await.await()
        .pollDelay(Duration.ZERO)
        .pollInterval(ofMillis(10))
        .until(
            () -> context.caches().find(kind, "ml", name).map(GatesTest::versionOf),
            stored::equals);
  }

  private static String versionOf(HasMetadata object) {
    return object.getMetadata().getResourceVersion();
  }

  private void review() {
    gates.reviewGates();
    operator.clock.settle();
  }

  /** The caches of pods and jobs lag behind the API server. The clock does not move. */
  private void reviewUntil(ThrowingRunnable assertion) {
    Await.await()
        .pollDelay(Duration.ZERO)
        .pollInterval(ofMillis(20))
        .untilAsserted(
            () -> {
              review();
              assertion.run();
            });
  }

  private boolean isGated(String pod) {
    return !api.get(Pod.class, pod).getSpec().getSchedulingGates().isEmpty();
  }

  private static String ownedBy(HasMetadata owner) {
    return "ownerReferences: [{apiVersion: %s, kind: %s, name: %s, uid: %s, controller: true}]"
        .formatted(
            owner.getApiVersion(),
            owner.getKind(),
            owner.getMetadata().getName(),
            owner.getMetadata().getUid());
  }

  private void addPod(String name, HasMetadata owner) {
    api.create(Pod.class, name, "metadata: {" + ownedBy(owner) + "}, " + GATED);
  }

  private GenericKubernetesResource create(JobKind kind, String name, String metadata) {
    GenericKubernetesResource job =
        client
            .getKubernetesSerialization()
            .unmarshal(
                "metadata: {name: %s, %s}".formatted(name, metadata),
                GenericKubernetesResource.class);
    kind.setTypeOf(job);
    return kind.in(client, "ml").resource(job).create();
  }

  private static String queued(String annotations) {
    return "labels: {kueue.x-k8s.io/queue-name: gpus}, annotations: {" + annotations + "}";
  }

  private String admissionGatesOf(JobKind kind, String name) {
    return kind.in(client, "ml")
        .withName(name)
        .get()
        .getMetadata()
        .getAnnotations()
        .getOrDefault(QueuedJob.GATES_ANNOTATION, "none");
  }

  @Test
  void aQueuedJobIsAdmittedOnlyAfterTheWarmUpOrItsTimeoutAndItsPodsFollowLater() {
    String gate = "kueue.x-k8s.io/admission-gated-by: warmup.larder.io/epochs";
    HasMetadata job = create(JobKind.JOB, "train", queued(gate));
    create(JobKind.JOB, "timed", queued(gate + ", larder.io/warmup-timeout: 2h"));
    create(
        JobKind.JOB_SET,
        "set",
        queued("kueue.x-k8s.io/admission-gated-by: 'example.com/size, warmup.larder.io/epochs'"));
    gates.discoverKinds();
    review();
    assertThat(api.events("train"))
        .containsExactly("WaitingForWarmup: waiting for the WarmupJob 'epochs': few");

    operator.clock.jump(Duration.ofHours(2));
    review();
    assertThat(admissionGatesOf(JobKind.JOB, "timed")).isEqualTo("none");
    assertThat(admissionGatesOf(JobKind.JOB, "train")).isEqualTo("warmup.larder.io/epochs");

    setWarmup(COMPLETE);
    review();
    assertThat(admissionGatesOf(JobKind.JOB, "train")).isEqualTo("none");
    assertThat(admissionGatesOf(JobKind.JOB_SET, "set")).isEqualTo("example.com/size");

    api.delete(WarmupJob.class, "epochs");
    awaitCache(WarmupJob.class, "epochs");
    addPod("admitted", job);
    reviewUntil(() -> assertThat(isGated("admitted")).isFalse());
  }

  @Test
  void aKindIsWatchedOnlyOnceItIsInstalled() {
    create(
        JobKind.JOB, "train", queued("kueue.x-k8s.io/admission-gated-by: warmup.larder.io/epochs"));
    setWarmup(COMPLETE);
    api.withoutCrd(
        Job.class,
        () ->
            assertThat(api.requestsDuring(gates::discoverKinds))
                .containsOnlyOnce("GET /apis/batch/v1/jobs"));
    assertThat(api.requestsDuring(gates::discoverKinds)).isEmpty();

    operator.clock.jump(ofMinutes(1));
    gates.discoverKinds();
    review();
    assertThat(admissionGatesOf(JobKind.JOB, "train")).isEqualTo("none");
  }

  @Test
  void aRestartUnderTheSameTopOwnerPassesAfterTheWarmupJobHasGone() {
    HasMetadata top = create(JobKind.TRAIN_JOB, "llm", "labels: {}");
    addPod(
        "first",
        create(JobKind.JOB, "workers", ownedBy(create(JobKind.JOB_SET, "set", ownedBy(top)))));
    setWarmup(COMPLETE);
    reviewUntil(() -> assertThat(isGated("first")).isFalse());
    api.delete(WarmupJob.class, "epochs");
    awaitCache(WarmupJob.class, "epochs");

    addPod(
        "restarted",
        create(JobKind.JOB, "workers-2", ownedBy(create(JobKind.JOB_SET, "set-2", ownedBy(top)))));
    addPod(
        "stranger",
        create(JobKind.JOB, "others", ownedBy(create(JobKind.JOB_SET, "other", "labels: {}"))));
    reviewUntil(
        () ->
            assertThat(api.events("stranger"))
                .singleElement()
                .asString()
                .startsWith("WarmupMissing"));
    assertThat(isGated("restarted")).isFalse();
  }

  private void setGroup(String mode, String reason) {
    api.patch(CacheGroup.class, "gpu", "spec: {mode: " + mode + "}");
    api.patchStatus(
        CacheGroup.class,
        "gpu",
        "conditions: [{type: Ready, status: 'False', message: tainted, reason: " + reason + "}]");
    awaitCache(CacheGroup.class, "gpu");
    review();
  }

  private boolean isGatedAfter(Duration time) {
    operator.clock.jump(time);
    review();
    return isGated("train");
  }

  @Test
  void aGateOpensOnceAMixedGroupHasHadNoNodeForAMinute() {
    api.create(CacheGroup.class, "gpu", "spec: {fileSystem: data, cache: {size: 1Gi}}");
    api.create(Pod.class, "train", GATED);
    reviewUntil(() -> assertThat(api.events("train")).isNotEmpty());
    setGroup("Dedicated", "NoMembers");
    assertThat(isGatedAfter(ofMinutes(5))).as("no pod of a job would add a member").isTrue();

    setGroup("Mixed", "NoMembers");
    assertThat(isGatedAfter(ofSeconds(59))).isTrue();
    setGroup("Mixed", "MembersStarting");
    setGroup("Mixed", "NoMembers");
    assertThat(isGatedAfter(ofSeconds(59))).isTrue();
    assertThat(isGatedAfter(ofSeconds(1))).isFalse();
    assertThat(api.events("train").getLast())
        .startsWith("NoNodesToWarm")
        .endsWith("no node to warm: tainted");
  }

  @Test
  void aGateOpensIfTheWarmupJobSelectsNoNodeUnlessItIsSuspended() {
    api.patch(WarmupJob.class, "epochs", "spec: {suspend: true}");
    setWarmup("{type: Complete, status: 'False', reason: NoNodes, message: all are cordoned}");
    api.create(Pod.class, "train", GATED);
    reviewUntil(() -> assertThat(api.events("train")).isNotEmpty());
    assertThat(isGatedAfter(ofMinutes(5))).isTrue();

    api.patch(WarmupJob.class, "epochs", "spec: {suspend: false}");
    awaitCache(WarmupJob.class, "epochs");
    review();
    assertThat(isGatedAfter(ofMinutes(1))).isFalse();
    assertThat(api.events("train").getLast()).endsWith("all are cordoned");
  }

  @Test
  void onlyTenPodsOfAJobHearOfEachChangeAndTheOthersLearnTheCauseLater() {
    HasMetadata job = create(JobKind.JOB, "train", "labels: {}");
    for (int i = 10; i <= 20; i++) {
      addPod("pod-" + i, job);
    }
    reviewUntil(() -> assertThat(api.events("pod-20")).hasSize(1));

    setWarmup(
        "{type: Complete, status: 'False', message: some}, {type: Stalled, status: 'True', message:"
            + " refused}");
    review();
    assertThat(api.events("pod-19")).hasSize(2);
    assertThat(api.events("pod-20")).hasSize(1);

    operator.clock.jump(ofMinutes(6));
    review();
    assertThat(api.events("pod-20").getLast()).endsWith("some; refused");
  }

  @Test
  void aPodThatKueueHasAdmittedIsToldHowToFreeItsQuota() {
    api.create(Pod.class, "train", "metadata: {labels: {kueue.x-k8s.io/podset: main}}, " + GATED);

    reviewUntil(
        () ->
            assertThat(api.events("train"))
                .singleElement()
                .asString()
                .contains("admission-gated-by"));
  }

  @Test
  void aNamespaceWhoseWritesHangDelaysNoOther() {
    var isReleased = new AtomicBoolean();
    String timeout = "metadata: {annotations: {larder.io/warmup-timeout: 0s}}, ";
    api.create(Pod.class, "a/slow", timeout + GATED);
    api.create(Pod.class, "z/slow", timeout + GATED);
    var hung = new AtomicInteger();
    // The requests wait in the client, because the mock server answers one at a time.
    Interceptor slowWebhook =
        new Interceptor() {
          @Override
          public void before(BasicBuilder builder, HttpRequest request, RequestTags tags) {
            if (request.method().equals("PATCH") && request.uri().getPath().endsWith("/slow")) {
              hung.incrementAndGet();
              Await.await().untilTrue(isReleased);
            }
          }
        };
    try (KubernetesClient slowed =
            new KubernetesClientBuilder()
                .withConfig(client.getConfiguration())
                .withHttpClientBuilderConsumer(
                    http -> http.addOrReplaceInterceptor("slow", slowWebhook))
                .build();
        var slowedGates = new SchedulingGateController(slowed, context)) {
      slowedGates.reviewGates();
      api.create(Pod.class, "train", timeout + GATED);
      Await.await()
          .until(
              () -> {
                slowedGates.reviewGates();
                return !isGated("train") && hung.get() == 2;
              });
      assertThat(isGated("a/slow")).isTrue();
      isReleased.set(true);
      operator.clock.settle();
      assertThat(isGated("a/slow")).isFalse();
    }
  }

  @Test
  void aWatchOfPodsThatHasEndedIsReported() {
    assertThat(gates.unwatchedNamespaces()).isEmpty();

    client.close();

    Await.await().until(() -> !gates.unwatchedNamespaces().isEmpty());
  }

  @Test
  void aTenantWaitsForTheOwnersWarmupJobWithoutLearningItsFilesAndAStrangerMayNot() {
    api.create(
        FileSystem.class,
        "data",
        "spec: {secretRef: {name: data}, grants: [{namespaces: [vision], read: [/sets]}]}");
    api.create(CacheGroup.class, "gpu", "spec: {fileSystem: data, cache: {size: 1Gi}}");
    awaitCache(FileSystem.class, "data");
    awaitCache(CacheGroup.class, "gpu");
    setWarmup(
        "{type: Complete, status: 'False', reason: NoSuchEntry, message: /private/plan is absent},"
            + " {type: Failed, status: 'True'}");
    String gated = GATED.replace("warmup.", "ml.warmup.");
    api.create(Pod.class, "vision/tenant", gated);
    api.create(Pod.class, "vision/early", gated.replace("epochs", "later"));
    api.create(Pod.class, "other/stranger", gated);
    api.create(Pod.class, "other/guess", gated.replace("epochs", "later"));
    api.create(Pod.class, "owner", gated);
    api.create(
        Job.class,
        "vision/queued",
        "metadata: {"
            + queued("kueue.x-k8s.io/admission-gated-by: ml.warmup.larder.io/epochs")
            + "}");
    gates.discoverKinds();

    reviewUntil(
        () ->
            assertThat(List.of("tenant", "early", "stranger", "guess", "owner", "queued"))
                .noneMatch(name -> api.events(name).isEmpty()));
    assertThat(api.events("tenant"))
        .containsExactly(
            "WarmupFailed: waiting for the WarmupJob 'ml/epochs', which has failed: its reason is"
                + " NoSuchEntry, and the namespace 'ml' can see more");
    assertThat(api.events("early"))
        .containsExactly(
            "WarmupMissing: waiting for the WarmupJob 'ml/later', which does not exist");
    String refusal =
        "WarmupNotPermitted: cannot follow the WarmupJob 'ml/%s': no FileSystem in the namespace"
            + " 'ml' lists 'other' in allowedNamespaces or in its grants";
    assertThat(api.events("stranger")).containsExactly(refusal.formatted("epochs"));
    assertThat(api.events("guess")).containsExactly(refusal.formatted("later"));
    assertThat(api.events("owner").getFirst()).endsWith("/private/plan is absent");

    setWarmup(COMPLETE);
    reviewUntil(
        () -> {
          assertThat(isGated("vision/tenant") || isGated("owner")).isFalse();
          assertThat(api.get(Job.class, "vision/queued").getMetadata().getAnnotations()).isEmpty();
        });
    assertThat(isGated("other/stranger")).isTrue();
  }
}

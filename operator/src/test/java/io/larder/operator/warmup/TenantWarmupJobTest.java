package io.larder.operator.warmup;

import static io.larder.operator.TestOperator.condition;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.ConfigMap;
import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.PodSpec;
import io.fabric8.kubernetes.api.model.Quantity;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.client.informers.cache.Cache;
import io.larder.backend.Backend;
import io.larder.base.Hashing;
import io.larder.base.Json;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockKey;
import io.larder.cache.Pin;
import io.larder.cache.WarmupTarget;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.crds.CacheGroup;
import io.larder.crds.Dataset;
import io.larder.crds.FileSystem;
import io.larder.crds.WarmupJob;
import io.larder.mockapi.MockApiServer;
import io.larder.operator.TestOperator;
import io.larder.runtime.ClientRuntime;
import io.larder.testkit.Await;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import io.larder.vfs.PathWalk;
import io.larder.vfs.spi.MetadataReader;
import io.larder.warmup.PinQuota;
import io.larder.warmup.TenantUsage;
import io.larder.warmup.WarmupProgress;
import java.io.IOException;
import java.nio.file.Files;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Reconciles the WarmupJobs of the namespace {@code vision} for the group of {@code ml}. The test
 * plays the Jobs, and a real member takes the operator's changes to the pins.
 */
@Tag("slow")
class TenantWarmupJobTest {
  private static final String DENIED =
      "False NotPermitted: the grants of the FileSystem ml/data do not let the namespace 'vision' ";
  private static final String LIMITS = "warmup: {maxPinnedSize: 10Mi, maxPriority: 10}";
  private static final long MIB = 1 << 20;

  @AutoClose private final TestOperator operator = new TestOperator();
  private final MockApiServer api = operator.api;
  private final Map<String, String> secret = operator.readyFileSystem();

  @AutoClose
  private final ClientRuntime member =
      ClientRuntime.startCacheServer(
          Environment.SYSTEM,
          Access.of(secret, false),
          Options.parseMountOptions(
              Settings.CACHE_SERVER,
              List.of("cache-group=gpu,group-ip=127.0.0.1,cache-dir=memory,no-bgjob,metrics=off")));

  TenantWarmupJobTest() {
    api.create(CacheGroup.class, "gpu", "spec: {fileSystem: data, cache: {size: 1Gi}}");
    api.patchStatus(
        CacheGroup.class,
        "gpu",
        "observedGeneration: 1, readyMembers: 1, membership: m, conditions: [{type: Ready, status:"
            + " 'True'}]");
    grant("read: [/sets, /more], datasets: [v1], " + LIMITS);
  }

  private void grant(String fields) {
    api.patch(FileSystem.class, "data", "spec: {grants: [{namespaces: [vision], " + fields + "}]}");
  }

  /**
   * Reconciles four times, which is enough to give up one Job, and to start and observe the next.
   */
  private WarmupJob reconcile(String name) {
    WarmupJob warmup = api.get(WarmupJob.class, "vision/" + name);
    for (int round = 0; round < 4 && warmup != null; round++) {
      warmup = operator.reconcile(WarmupJob.class, "vision/" + name);
    }
    return warmup;
  }

  private WarmupJob create(String name, String fields) {
    operator.clock.jump(Duration.ofSeconds(1));
    api.create(WarmupJob.class, "vision/" + name, "spec: {cacheGroup: ml/gpu, " + fields + "}");
    return reconcile(name);
  }

  private WarmupJob edit(String name, String fields) {
    api.patch(WarmupJob.class, "vision/" + name, "spec: {" + fields + "}");
    return reconcile(name);
  }

  private Job job() {
    List<Job> jobs = api.list(Job.class);
    assertThat(jobs).hasSize(1);
    return jobs.getFirst();
  }

  private PodSpec pod() {
    return job().getSpec().getTemplate().getSpec();
  }

  private List<String> arguments() {
    return pod().getContainers().getFirst().getArgs();
  }

  private void endJob(String type) {
    api.patchStatus(
        Job.class,
        Cache.metaNamespaceKeyFunc(job()),
        "conditions: [{type: " + type + ", status: 'True', message: ended}]");
  }

  private WarmupJob end(String name, WarmupProgress last, long pinnedBytes) {
    String id =
        arguments().stream()
            .filter(word -> word.startsWith("--progress-id="))
            .findFirst()
            .orElseThrow()
            .replaceFirst(".*=", "");
    RedisServer.call(
        secret.get("metaurl"),
        "SET",
        "larder:v1:warmup:" + id,
        Json.write(last.withUsage(new TenantUsage(pinnedBytes, List.of("/sets")))));
    endJob(last.phase() == WarmupProgress.Phase.COMPLETE ? "Complete" : "Failed");
    return reconcile(name);
  }

  private WarmupJob complete(String name, long pinnedBytes) {
    return end(name, WarmupProgress.of(WarmupProgress.Phase.COMPLETE, 1, 1000, 1000), pinnedBytes);
  }

  private WarmupJob pin(String name, long bytes) {
    create(name, "paths: [/sets], pin: 72h");
    return complete(name, bytes);
  }

  private void createClaim(String attributes) {
    api.create(
        PersistentVolumeClaim.class,
        "vision/work",
        "spec: {volumeName: work}, status: {phase: Bound}");
    api.create(
        PersistentVolume.class,
        "work",
        "spec: {csi: {driver: csi.larder.io, volumeAttributes: {fileSystem: ml/data, "
            + attributes
            + "}}}");
  }

  @Test
  void theJobRunsInTheOwnersNamespaceWithTheOwnersSettingsAndEndsWithItsResult() {
    grant("read: [/sets], warmup: {maxPriority: -5, pod: {labels: {billed: vision}}}");
    api.create(ConfigMap.class, "vision/list", "data: {paths: /sets/a, other: x}");
    create(
        "warm",
        "paths: ['--meta=*'], pathsFrom: {configMap: list, key: paths}, pod: {labels: {own: x},"
            + " annotations: {own: x}, priorityClassName: top}");

    assertThat(job().getMetadata().getNamespace()).isEqualTo("ml");
    assertThat(job().hasOwnerReferenceFor(api.get(CacheGroup.class, "gpu"))).isTrue();
    ObjectMeta metadata = job().getSpec().getTemplate().getMetadata();
    assertThat(metadata.getLabels()).containsEntry("billed", "vision").doesNotContainKey("own");
    assertThat(metadata.getAnnotations()).doesNotContainKey("own");
    assertThat(pod().getPriorityClassName()).isNull();
    assertThat(pod().getContainers().getFirst().getResources().getLimits())
        .containsOnlyKeys("cpu", "memory");
    assertThat(arguments())
        .contains("--cache-group=gpu", "--tenant=vision", "--readable=/sets", "--priority=-5")
        .endsWith("--", "--meta=*");
    ConfigMap copy =
        api.get(ConfigMap.class, pod().getVolumes().getLast().getConfigMap().getName());
    assertThat(copy.getData()).isEqualTo(Map.of("list", "/sets/a"));
    assertThat(copy.hasOwnerReferenceFor(job())).isTrue();

    grant("read: [/sets], warmup: {pod: {resources: {limits: {cpu: 3}}}}");
    reconcile("warm");
    assertThat(pod().getContainers().getFirst().getResources().getLimits())
        .containsEntry("cpu", new Quantity("3"));

    assertThat(complete("warm", 0).getStatus().phase()).isEqualTo("Complete");
    assertThat(api.names(Job.class)).isEmpty();
  }

  @Test
  void whatIsNotGrantedGetsNoJobUntilItIs() {
    createClaim("path: /private");
    Map.of(
            "paths: [/sets, /private]", DENIED + "read /private; it may read /sets, /more",
            "claim: work", DENIED + "read /private;",
            "dataset: v2", DENIED + "read the Dataset 'v2';",
            "dataset: v1", "False NoSuchEntry: there is no Dataset 'ml/v1'",
            "paths: [/sets], priority: 11", DENIED + "use the priority 11; its maxPriority is 10",
            "paths: [/sets], pod: {env: [{name: A, value: b}]}",
                "False NotPermitted: pod.env cannot be set")
        .forEach(
            (fields, refusal) ->
                assertThat(
                        condition(create("w" + Hashing.shortName(fields, 3), fields), "Complete"))
                    .startsWith(refusal));
    grant("read: [/sets], warmup: {maxPinnedSize: '0'}");
    assertThat(condition(create("pinned", "paths: [/sets], pin: 1h"), "Complete"))
        .isEqualTo(DENIED + "pin data; its maxPinnedSize is 0");
    api.patch(FileSystem.class, "data", "spec: {grants: null}");
    assertThat(condition(reconcile("pinned"), "Complete"))
        .isEqualTo(
            "False NotPermitted: no FileSystem in the namespace 'ml' lists 'vision' in"
                + " allowedNamespaces or in its grants");
    assertThat(api.names(Job.class)).isEmpty();

    api.patch(FileSystem.class, "data", "spec: {allowedNamespaces: [vision]}");
    reconcile("pinned");
    assertThat(arguments())
        .contains("--readable=/")
        .noneMatch(word -> word.startsWith("--max-pinned"));
  }

  @Test
  void aDatasetIsPinnedOnlyWhileItIsGranted() {
    api.create(Dataset.class, "v1", "spec: {fileSystem: data, path: /private}");
    api.patchStatus(
        Dataset.class,
        "v1",
        "image: /.larder-images/v1, conditions: [{type: Ready, status: 'True'}]");
    create("warm", "dataset: v1, pin: 1h");
    assertThat(arguments()).endsWith("--", "/.larder-images/v1");
    complete("warm", MIB);

    grant("datasets: [v1]");
    assertThat(reconcile("warm").getStatus().pinnedUntil()).isNotNull();
    grant("datasets: [v2]");
    assertThat(condition(reconcile("warm"), "Resident"))
        .startsWith(DENIED + "read the Dataset 'v1'");
  }

  @Test
  void aNamespaceHasOneJobAtATimeAndEachIsToldWhatTheOthersHavePinned() {
    create("first", "paths: [/sets], pin: 72h");
    assertThat(arguments()).contains("--max-pinned-bytes=" + 10 * MIB, "--pinned-by-others=0");
    assertThat(condition(create("second", "paths: [/sets], pin: 72h"), "Complete"))
        .startsWith("False WaitingForTurn")
        .endsWith("the WarmupJob 'first' goes first");
    create("third", "paths: [/sets]");
    operator.restart();
    assertThat(complete("first", 6 * MIB).getStatus().grantUsage())
        .isEqualTo(new WarmupJob.GrantUsage(6 * MIB, false, List.of("/sets"), null));

    assertThat(condition(reconcile("third"), "Complete")).endsWith("'second' goes first");
    reconcile("second");
    assertThat(arguments()).contains("--pinned-by-others=" + 6 * MIB);
    WarmupJob refused =
        end(
            "second",
            WarmupProgress.NONE.withFailure(PinQuota.refusal("vision", 10 * MIB, 6 * MIB, 5 * MIB)),
            0);
    assertThat(condition(refused, "Failed"))
        .isEqualTo(
            "True QuotaExceeded: cannot pin 5.0 MiB: the namespace 'vision' has pinned 6.0 MiB with"
                + " other WarmupJobs, and its maxPinnedSize is 10.0 MiB");
    assertThat(refused.getStatus().pinnedUntil()).isNull();

    reconcile("third");
    complete("third", 0);
    edit("third", "pin: 1h");
    assertThat(arguments())
        .as("a pin that is added later")
        .contains("--pinned-by-others=" + 6 * MIB)
        .anyMatch(word -> word.startsWith("--repair-until="));
    end(
        "third",
        WarmupProgress.NONE.withFailure(PinQuota.refusal("vision", 10 * MIB, 6 * MIB, 5 * MIB)),
        0);
    assertThat(api.names(Job.class)).as("the next attempt waits").isEmpty();

    assertThat(edit("first", "pin: null").getStatus().grantUsage())
        .isEqualTo(WarmupJob.GrantUsage.NONE);
    operator.clock.jump(Duration.ofMinutes(1));
    reconcile("third");
    assertThat(arguments()).contains("--pinned-by-others=0");
  }

  @Test
  void aWarmUpThatIsPausedOrEndsWithoutAReportLosesItsPinBeforeTheNextStarts() {
    create("slow", "paths: [/sets], pin: 72h");
    create("urgent", "paths: [/more], pin: 72h, priority: 5");
    WarmupJob paused = reconcile("slow");
    assertThat(paused.getStatus())
        .extracting("phase", "pinnedUntil")
        .containsExactly("Queued", null);

    reconcile("urgent");
    assertThat(arguments()).endsWith("/more");
    assertThat(edit("urgent", "suspend: true").getStatus())
        .extracting("phase", "pinnedUntil")
        .containsExactly("Suspended", null);

    reconcile("slow");
    complete("slow", MIB);
    operator.clock.jump(Duration.ofHours(1));
    reconcile("slow");
    assertThat(arguments()).contains("--pinned-before=" + MIB);
    endJob("Failed");
    assertThat(reconcile("slow").getStatus())
        .extracting("pinnedUntil", "grantUsage")
        .containsExactly(null, WarmupJob.GrantUsage.NONE);
  }

  @Test
  void aWithdrawnGrantOrALowerLimitEndsAPinEvenIfItsChecksAreSuspended() {
    pin("older", 4 * MIB);
    pin("newer", 4 * MIB);
    edit("older", "suspend: true");
    edit("newer", "suspend: true");

    grant("read: [/sets], warmup: {maxPinnedSize: 5Mi}");
    assertThat(reconcile("older").getStatus().pinnedUntil())
        .as("it used nothing in /more")
        .isNotNull();
    WarmupJob newer = reconcile("newer");
    assertThat(condition(newer, "Resident")).startsWith("False QuotaExceeded: cannot pin 4.0 MiB");
    assertThat(newer.getStatus().pinnedUntil()).isNull();

    grant("read: [/more]");
    WarmupJob older = reconcile("older");
    assertThat(condition(older, "Resident")).startsWith(DENIED + "read /sets");
    assertThat(older.getStatus().pinnedUntil()).isNull();

    operator.clock.jump(Duration.ofMinutes(1));
    assertThat(edit("older", "suspend: false").getStatus().pinnedUntil()).isNull();
    assertThat(api.names(Job.class)).isEmpty();
    grant("read: [/sets]");
    operator.clock.jump(Duration.ofMinutes(1));
    reconcile("older");
    assertThat(condition(complete("older", 4 * MIB), "Resident")).startsWith("True");
  }

  @Test
  void aWithdrawnGrantStopsARunningJob() {
    create("warm", "paths: [/sets]");
    grant("read: [/more]");
    assertThat(condition(reconcile("warm"), "Complete")).startsWith(DENIED + "read /sets");
    assertThat(api.names(Job.class)).isEmpty();
  }

  @Test
  void aPinCountsUntilItExpiresEvenIfItsWarmUpTookLonger() {
    create("warm", "paths: [/sets], pin: 10m");
    operator.clock.jump(Duration.ofMinutes(20));
    assertThat(complete("warm", MIB).getStatus())
        .extracting("pinnedUntil", "grantUsage.pinnedBytes")
        .containsExactly(operator.clock.now().plus(Duration.ofMinutes(10)).toString(), MIB);
    operator.clock.jump(Duration.ofMinutes(10));
    assertThat(reconcile("warm").getStatus().grantUsage()).isEqualTo(WarmupJob.GrantUsage.NONE);
  }

  @Test
  void aDeletionRemovesTheJobAndThePinEvenWithoutTheFinalizer() throws IOException {
    create("running", "paths: [/sets]");
    api.delete(WarmupJob.class, "vision/running");
    assertThat(reconcile("running")).isNull();
    assertThat(api.names(Job.class)).isEmpty();

    try (Mount volume = new TestVolume(secret.get("metaurl"), null, "", Map.of()).juiceFsWriter()) {
      Files.writeString(volume.resolve("file"), "pinned");
    }
    String uid = create("forced", "paths: [/sets], pin: 72h").getMetadata().getUid();
    try (Backend backend =
        Backend.open(Environment.SYSTEM, Access.of(secret, false), Options.NONE)) {
      MetadataReader metadata = backend.metadataReader();
      BlockKey block =
          metadata
              .layout(PathWalk.resolve(metadata, metadata.root(), "/file", false).inode(), 0)
              .extents()
              .getFirst()
              .block();
      WarmupTarget cache = member.warmupContext().target();
      Pin pin = Pin.named(uid, Instant.now().plus(Duration.ofDays(3)));
      cache.warm(block, pin, "");
      assertThat(cache.check(block, pin)).containsValue(WarmupTarget.BlockStatus.PINNED);

      api.patch(WarmupJob.class, "vision/forced", "metadata: {finalizers: []}");
      api.delete(WarmupJob.class, "vision/forced");
      Await.await()
          .untilAsserted(
              () -> {
                operator.clock.advance(Duration.ofSeconds(5));
                assertThat(api.names(Job.class)).isEmpty();
                assertThat(cache.check(block, pin)).containsValue(WarmupTarget.BlockStatus.CACHED);
              });
    }
  }

  @Test
  void nodesAreWarmedFromTheTenantsNamespaceWithNoSecretAndNoPin() {
    createClaim("path: /sets, cacheGroup: gpu");
    api.create(Node.class, "a", "spec: {}, status: {conditions: [{type: Ready, status: 'True'}]}");
    create("warm", "claim: work, pin: 72h, nodes: {}");
    assertThat(arguments()).contains("--subdir=/sets");
    complete("warm", MIB);

    assertThat(job().getMetadata().getNamespace()).isEqualTo("vision");
    assertThat(pod().getVolumes()).extracting("name").containsExactly("tmp", "claim");
    assertThat(arguments())
        .contains("--local")
        .noneMatch(word -> word.matches("--(pin|secret-dir|progress-id)=.*"));
    endJob("Complete");
    assertThat(reconcile("warm").getStatus())
        .extracting("phase", "nodes.progress")
        .containsExactly("Complete", "1/1");

    api.delete(WarmupJob.class, "vision/warm");
    assertThat(reconcile("warm")).isNull();
    assertThat(api.names(Job.class)).isEmpty();
  }
}

package io.larder.kubectl;

import static io.larder.kubectl.TestCluster.CLAIM;
import static io.larder.kubectl.TestCluster.MOUNT_POD;
import static io.larder.kubectl.TestCluster.POD;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.storage.StorageClass;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.Restore;
import io.larder.kubectl.diagnosis.Diagnosis;
import io.larder.kubectl.diagnosis.Diagnosis.Verdict;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.MethodSource;

/** Plants one fault at a time, and checks the cause that {@code why} names. */
@Tag("slow")
class WhyTest {
  private static final String MOUNT = "the mount m1 on n1 ";
  private static final String BUSY =
      "larder_fuse_requests_total 50/s\nlarder_fuse_request_duration_seconds_sum 1/s\n";
  private static final String COLD = reads("store", 50) + downloads(0.02);
  private static final String CRASHED =
      "state: {waiting: {reason: CrashLoopBackOff}}, lastState: {terminated: {exitCode: 1}}";

  @TempDir Path scratch;

  /**
   * The metrics of a mount that waits all the time, for this many reads a second from one source.
   */
  private static String reads(String source, int rate) {
    return BUSY
        + "larder_read_duration_seconds_sum{source=\"%1$s\"} 1/s\nlarder_read_duration_seconds_count{source=\"%1$s\"} %2$d/s\n"
            .formatted(source, rate);
  }

  private static String downloads(double seconds) {
    return "larder_store_request_duration_seconds_count{operation=\"download\"} 2/s\nlarder_store_request_duration_seconds_sum{operation=\"download\"} %s/s\nlarder_store_downloaded_bytes_total 1000000/s\n"
        .formatted(2 * seconds);
  }

  @SafeVarargs
  private static Arguments fault(String cause, Consumer<TestCluster>... steps) {
    Consumer<TestCluster> all = _ -> {};
    for (Consumer<TestCluster> step : steps) {
      all = all.andThen(step);
    }
    return Arguments.of(cause, all);
  }

  private static Consumer<TestCluster> fileSystem(String reason) {
    return c -> c.condition(FileSystem.class, "ml/data", "Ready", reason, "words");
  }

  private static Consumer<TestCluster> group(String type, String reason) {
    return c -> c.condition(CacheGroup.class, "ml/gpu", type, reason, "words. More words.");
  }

  private static Consumer<TestCluster> gatedOn(String phase, String reason) {
    return c -> {
      c.waitAtGate("warmup.larder.io/warm");
      c.warmup("vision/warm", phase, reason);
    };
  }

  private static Consumer<TestCluster> metrics(String page) {
    return c -> c.mountMetrics = page;
  }

  private static Consumer<TestCluster> mountPod(String fields) {
    return c -> c.api.patch(Pod.class, MOUNT_POD, fields);
  }

  private static Consumer<TestCluster> health(String text) {
    return mountPod("metadata: {annotations: {larder.io/health: '" + text + "'}}");
  }

  private static Consumer<TestCluster> without(Class<? extends HasMetadata> kind, String name) {
    return c -> c.api.delete(kind, name);
  }

  private static Consumer<TestCluster> event(String reason, String message) {
    return c -> c.event(reason, message);
  }

  private static void revokeGrant(TestCluster c) {

    c.api.patch(
        FileSystem.class, "ml/data", "spec: {grants: [{namespaces: [vision], read: [/other]}]}");
  }

  private static void fillQuota(TestCluster c) {
    c.claimEvent("QuotaExceeded", "writes fail. Delete files");
  }

  static Stream<Arguments> faultsOfStuckPods() {
    Consumer<TestCluster> unbound = c -> c.waitForClaim("larder");
    Consumer<TestCluster> mounting = TestCluster::waitForMount;
    return Stream.of(
        fault("WarmupMissing", c -> c.waitAtGate("warmup.larder.io/wram")),
        fault(
            "WarmupNotPermitted",
            c -> c.waitAtGate("ml.warmup.larder.io/warm"),
            c -> c.warmup("ml/warm", "Warming", "Running"),
            c -> c.api.patch(FileSystem.class, "ml/data", "spec: {grants: null}")),
        fault("WarmupFailed", gatedOn("Failed", "NoSuchName")),
        fault("WarmupRunning", gatedOn("Warming", "Running"), group("Ready", "MembersStarting")),
        fault("PodRefused", gatedOn("Pending", "PodRefused"), group("Healthy", "SlowStore")),
        fault("NoMembers", gatedOn("Pending", "CacheGroupNotReady"), group("Ready", "NoMembers")),
        fault(
            "OperatorDown",
            gatedOn("Warming", "Running"),
            without(Pod.class, "system/larder-operator")),
        fault("ClaimMissing", unbound, without(PersistentVolumeClaim.class, CLAIM)),
        fault("StorageClassMissing", c -> c.waitForClaim("lader")),
        fault("FileSystemMissing", unbound, without(FileSystem.class, "ml/data")),
        fault("CacheGroupMissing", unbound, without(CacheGroup.class, "ml/gpu")),
        fault("ControllerDown", unbound, without(Pod.class, "system/larder-controller")),
        fault(
            "InvalidInput",
            unbound,
            c ->
                c.claimEvent(
                    "ProvisioningFailed",
                    "rpc error: code = InvalidArgument desc = there is no option 'x'")),
        fault(
            "DatasetMissing",
            c -> c.waitForClaim("sealed"),
            c ->
                c.api.patch(
                    FileSystem.class,
                    "ml/data",
                    "spec: {grants: [{namespaces: [vision], datasets: [v1]}]}"),
            c ->
                c.add(
                    StorageClass.class,
                    "sealed",
                    "provisioner: csi.larder.io, parameters: {fileSystem: ml/data, dataset: v1}")),
        fault("NotPermitted", mounting, WhyTest::revokeGrant),
        fault("SecretMissing", mounting, fileSystem("SecretMissing"), group("Ready", "NoMembers")),
        fault(
            "Restoring",
            mounting,
            fileSystem("NotFormatted"),
            c -> c.add(Restore.class, "ml/back", "spec: {fileSystem: data}")),
        fault(
            "DirectoryLost",
            c ->
                c.failedMount(
                    "'/x' does not exist: the claim is newer than the backup from which the volume"
                        + " was restored")),
        fault("NoNodePlugin", mounting, without(Pod.class, "system/larder-node")),
        fault(
            "MountPodRefused",
            c -> c.failedMount("the API server refuses the mount pod or its claim")),
        fault(
            "MountPodOutOfMemory",
            mounting,
            mountPod(
                "status: {containerStatuses: [{state: {terminated: {exitCode: 137, reason:"
                    + " OOMKilled}}}]}")),
        fault(
            "MountPodFailing",
            mounting,
            mountPod(
                "status: {containerStatuses: [{state: {waiting: {reason: ErrImagePull, message: no"
                    + " image}}}]}")));
  }

  static Stream<Arguments> faultsOfRunningPods() {
    Consumer<TestCluster> crash =
        event("ServerLost", MOUNT + "has lost its server")
            .andThen(event("ServerReplaced", MOUNT + "is now served"));
    return Stream.of(
        fault("MountLost", c -> c.pluginMetrics = TestCluster.published("another-pod", "m1")),
        fault("MountLost", c -> c.container(CRASHED), event("MountLost", MOUNT + "has ended")),
        fault(
            "MountStale",
            health("stale: the volume was emptied or loaded from a dump while in use")),
        fault("NoMountPod", without(Pod.class, MOUNT_POD)),
        fault("MountPodFailing", crash, crash, crash),
        fault(
            "MountPodOutOfMemory",
            event("ServerReplaced", MOUNT + "is now served, as its last server was OOMKilled")),
        fault("MountPodNotServing", metrics("silent")),
        fault("MountPodThrottled", metrics(COLD + "larder_cpu_throttled_seconds_total 0.8/s")),
        fault(
            "MetadataUnavailable",
            fileSystem("MetadataUnavailable"),
            group("Ready", "FileSystemNotReady")),
        fault("StoreDenied", health("degraded: the bucket b refused the access key or secret key")),
        fault("StoreUnavailable", metrics("larder_degraded{backend=\"downloads\"} 1")),
        fault("QuotaExceeded", c -> c.container(CRASHED), WhyTest::fillQuota),
        fault("NoMembers", group("Ready", "NoMembers"), metrics(COLD)),
        fault("MemberAway", c -> c.pass(Duration.ofMinutes(1)), group("Ready", "MembersStarting")),
        fault("SlowMember", group("Healthy", "SlowMember")),
        fault("CacheTooSmall", metrics(COLD + "larder_cache_refetch_ratio 0.5")),
        fault(
            "RateLimit",
            metrics(COLD),
            mountPod("metadata: {annotations: {larder.io/options: 'download-limit=8'}}")),
        fault("ColdData", metrics(COLD)),
        fault(
            "ColdData",
            metrics(
                reads("peer", 50)
                    + "larder_group_fetched_bytes_total 10/s\n"
                    + "larder_group_fetched_miss_bytes_total 9/s")),
        fault("CallsHang", metrics("larder_fuse_requests_total{operation=\"read\"} 1")),
        fault("SlowStore", metrics(reads("store", 2) + downloads(0.5))),
        fault("SlowGroup", metrics(reads("peer", 2))),
        fault(
            "SlowRedis",
            metrics(
                BUSY
                    + "larder_redis_request_duration_seconds_sum 1/s\n"
                    + "larder_redis_request_duration_seconds_count 20/s")));
  }

  @ParameterizedTest(name = "{0}")
  @MethodSource({"faultsOfStuckPods", "faultsOfRunningPods"})
  void aFaultOfLardersIsNamed(String cause, Consumer<TestCluster> fault) throws IOException {
    assertDiagnosis(fault, c -> c.run("why", "train", "--json"), Verdict.LARDER, cause, 1);
  }

  static Stream<Arguments> faultsThatTenantsSee() {
    return Stream.of(
        fault(
            "NoNodePlugin",
            c ->
                c.failedMount(
                    "driver name csi.larder.io not found in the list of registered CSI drivers")),
        fault(
            "SecretMissing",
            c ->
                c.failedMount(
                    "rpc error: code = FailedPrecondition desc = there is no Secret 'data'")),
        fault(
            "MetadataUnavailable",
            event("Degraded", MOUNT + "is degraded: cannot reach Redis at redis://r"),
            event("Recovered", "the mount m2 on n1 is well")),
        fault(
            "WarmupFailed",
            c -> c.waitAtGate("ml.warmup.larder.io/warm"),
            event("WarmupFailed", "waiting for the WarmupJob 'ml/warm', which has failed")),
        fault("QuotaExceeded", WhyTest::fillQuota));
  }

  @ParameterizedTest(name = "{0}")
  @MethodSource("faultsThatTenantsSee")
  void aTenantLearnsWhatEventsSay(String cause, Consumer<TestCluster> fault) throws IOException {
    assertDiagnosis(fault, c -> c.runAsTenant("why", "train", "--json"), Verdict.LARDER, cause, 1);
  }

  static Stream<Arguments> otherTrouble() {
    Consumer<TestCluster> slowGroup = group("Ready", "NoMembers");
    return Stream.of(
        fault("OtherGate", c -> c.waitAtGate("example.com/quota")),
        fault(
            "Unschedulable",
            fileSystem("SecretMissing"),
            c ->
                c.pod(
                    "",
                    "phase: Pending, conditions: [{type: PodScheduled, status: 'False', message: no"
                        + " GPU}]")),
        fault(
            "FailedMount",
            slowGroup,
            TestCluster::waitForMount,
            event(
                "FailedMount",
                "MountVolume.SetUp failed for volume \"settings\" : configmap not found")),
        fault(
            "ErrImagePull",
            fileSystem("StoreUnavailable"),
            c -> c.container("state: {waiting: {reason: ErrImagePull}}")),
        fault("ContainerFailed", slowGroup, c -> c.container(CRASHED)),
        fault(
            "OOMKilled",
            WhyTest::fillQuota,
            c -> c.container("state: {terminated: {exitCode: 137, reason: OOMKilled}}")),
        fault(
            "NodeNotReady",
            metrics("silent"),
            c ->
                c.api
                    .client()
                    .nodes()
                    .withName("n1")
                    .edit(
                        node ->
                            node.edit()
                                .editStatus()
                                .editFirstCondition()
                                .withStatus("Unknown")
                                .endCondition()
                                .endStatus()
                                .build())));
  }

  @ParameterizedTest(name = "{0}")
  @MethodSource("otherTrouble")
  void troubleThatIsNotLardersIsNotBlamedOnIt(String cause, Consumer<TestCluster> fault)
      throws IOException {
    assertDiagnosis(fault, c -> c.run("why", "train", "--json"), Verdict.ELSEWHERE, cause, 3);
  }

  static Stream<Arguments> harmlessStates() {
    String claims =
        "larder_claim_requests_total{claim_namespace=\"%s\",claim=\"data\",operation=\"read\"}"
            + " %s\n";
    return Stream.of(
        fault("reads from a warm group at full speed", metrics(reads("peer", 500))),
        fault(
            "has a neighbour that reads cold data",
            metrics(COLD + claims.formatted("vision", "7") + claims.formatted("speech", "50/s"))),
        fault(
            "keeps its mount without the Secret, the grant or the plugin",
            fileSystem("SecretMissing"),
            WhyTest::revokeGrant,
            without(Pod.class, "system/larder-node")),
        fault(
            "has left its faults behind",
            event("ServerLost", MOUNT),
            event("ServerReplaced", MOUNT),
            WhyTest::fillQuota,
            c -> c.claimEvent("VolumeResizeSuccessful", "")),
        fault("had a full quota long ago", WhyTest::fillQuota, c -> c.pass(Duration.ofMinutes(12))),
        fault(
            "has succeeded",
            fileSystem("MetadataUnavailable"),
            c -> c.api.patch(Pod.class, POD, "status: {phase: Succeeded}")));
  }

  @ParameterizedTest(name = "{0}")
  @MethodSource("harmlessStates")
  void noCauseIsInventedForAPodThat(String description, Consumer<TestCluster> state)
      throws IOException {
    assertDiagnosis(state, c -> c.run("why", "train", "--json"), Verdict.HEALTHY, "", 0);
  }

  private void assertDiagnosis(
      Consumer<TestCluster> fault,
      Function<TestCluster, TestCluster.Result> command,
      Verdict verdict,
      String cause,
      int exitCode)
      throws IOException {
    try (var cluster = new TestCluster(scratch)) {
      fault.accept(cluster);
      TestCluster.Result result = command.apply(cluster);
      Diagnosis diagnosis = result.diagnosis();

      assertThat(diagnosis.cause() == null ? "" : diagnosis.cause().cause())
          .as(result.out())
          .isEqualTo(cause);
      assertThat(diagnosis.verdict()).as(result.out()).isEqualTo(verdict);
      assertThat(result.exitCode()).isEqualTo(exitCode);
      assertThat(result.out())
          .as("each cause has a step of its own")
          .doesNotContain("shows its events");
    }
  }
}

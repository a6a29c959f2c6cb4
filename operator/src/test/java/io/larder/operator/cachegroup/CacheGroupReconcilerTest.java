package io.larder.operator.cachegroup;

import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodSpec;
import io.fabric8.kubernetes.api.model.apps.DaemonSet;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.fabric8.kubernetes.api.model.policy.v1.PodDisruptionBudget;
import io.larder.base.Json;
import io.larder.config.Units;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.group.membership.Member;
import io.larder.group.membership.MemberReport;
import io.larder.mockapi.MockApiServer;
import io.larder.operator.TestOperator;
import io.larder.testkit.RedisServer;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/**
 * Reconciles CacheGroups. The test does the work of Kubernetes's controllers itself, and writes the
 * members' records to a real Redis.
 */
class CacheGroupReconcilerTest {
  private static final String KEYS = "larder:v1:group:gpu:";
  private static final String MIXED =
      "spec: {fileSystem: data, mode: Mixed, cache: {size: 1Gi}, overrides: [%s]}";
  private static final String BIG =
      "{name: big, nodeLabel: disk, values: [big], cache: {size: 3Gi}}";

  @AutoClose private final TestOperator operator = new TestOperator();
  private final MockApiServer api = operator.api;
  private final Map<String, String> secret = operator.readyFileSystem();

  private String redis(Object... words) {
    return RedisServer.call(secret.get("metaurl"), words);
  }

  private String ready() {
    return operator.ready(CacheGroup.class, "gpu");
  }

  /** Records a member whose heartbeat stays fresh. Nothing connects to its address. */
  private void register(String name, int number, boolean isDrained) {
    var member =
        new Member(name + ".ml", "127.0.0." + (number + 1), 7640, 1, 1, "", name, 0, "", "b0");
    var report =
        new MemberReport(Units.GIB, Units.MIB, 0, 3, 1, 5, null, null, isDrained, 0, null, null);
    redis("HSET", KEYS + "members", member.id(), Json.write(member));
    redis("HSET", KEYS + "reports", member.id(), Json.write(report));
    redis("ZADD", KEYS + "seen", Long.MAX_VALUE, member.id());
  }

  private void runPod(int ordinal) {
    String labels =
        Json.write(
            api.get(StatefulSet.class, "gpu-cache")
                .getSpec()
                .getTemplate()
                .getMetadata()
                .getLabels());
    api.create(
        Pod.class,
        "gpu-cache-" + ordinal,
        "metadata: {labels: %s}, spec: {}, status: {podIP: 127.0.0.%d, conditions: [{type: Ready, status: 'True'}]}"
            .formatted(labels, ordinal + 1));
  }

  private void finishRollout() {
    StatefulSet set = api.get(StatefulSet.class, "gpu-cache");
    api.patchStatus(
        StatefulSet.class,
        "gpu-cache",
        "observedGeneration: %d, updatedReplicas: %d"
            .formatted(set.getMetadata().getGeneration(), set.getSpec().getReplicas()));
  }

  private void finishRollout(String daemonSet, int nodes) {
    long generation = api.get(DaemonSet.class, daemonSet).getMetadata().getGeneration();
    api.patchStatus(
        DaemonSet.class,
        daemonSet,
        "observedGeneration: %d, desiredNumberScheduled: %d, updatedNumberScheduled: %2$d"
            .formatted(generation, nodes));
  }

  private void startDedicated(int replicas) {
    api.create(
        CacheGroup.class,
        "gpu",
        "spec: {fileSystem: data, replicas: " + replicas + ", cache: {size: 1Gi}}");
    ready();
    for (int ordinal = 0; ordinal < replicas; ordinal++) {
      runPod(ordinal);
      register("gpu-cache-" + ordinal, ordinal, false);
    }
    finishRollout();
    assertThat(ready()).startsWith("True");
  }

  private int replicas() {
    return api.get(StatefulSet.class, "gpu-cache").getSpec().getReplicas();
  }

  private PodSpec podOf(String daemonSet) {
    return api.get(DaemonSet.class, daemonSet).getSpec().getTemplate().getSpec();
  }

  private List<String> argumentsOf(String daemonSet) {
    return podOf(daemonSet).getContainers().getFirst().getArgs();
  }

  @Test
  void aMemberCountsOnlyWhenItsPodIsReadyAndRedisListsIt() {
    api.create(
        CacheGroup.class, "gpu", "spec: {fileSystem: data, replicas: 2, cache: {size: 1Gi}}");
    assertThat(ready()).startsWith("False MembersStarting: 0 of 2");
    assertThat(api.names(PodDisruptionBudget.class)).containsExactly("gpu-cache");

    runPod(0);
    runPod(1);
    register("gpu-cache-0", 0, false);
    assertThat(ready()).startsWith("False MembersStarting: 1 of 2");
    register("gpu-cache-1", 1, false);
    assertThat(ready()).startsWith("False Updating");
    finishRollout();

    assertThat(ready()).isEqualTo("True Ready: 2 of 2 members are ready");
    CacheGroup.Status status = api.get(CacheGroup.class, "gpu").getStatus();
    assertThat(status)
        .extracting("members", "capacity", "used", "hitRatio", "downloadedBytes")
        .containsExactly("2/2", "2.0 GiB", "2.0 MiB", "75%", 10L);
    assertThat(api.client().pods().withLabelSelector(status.selector()).list().getItems())
        .hasSize(2);
  }

  @Test
  void whileNothingChangesNothingIsWrittenAndAChangeByHandIsUndone() {
    startDedicated(1);

    List<String> requests =
        api.requestsDuring(
            () -> {
              for (int round = 0; round < 3; round++) {
                operator.clock.advance(ofSeconds(15));
                operator.reconcile(FileSystem.class, "data");
                ready();
              }
            });
    assertThat(requests).isNotEmpty().allMatch(request -> request.startsWith("GET "));

    api.patch(StatefulSet.class, "gpu-cache", "spec: {replicas: 0}");
    ready();
    assertThat(replicas()).isEqualTo(1);
  }

  @Test
  void scalingDownKeepsThePodsUntilTheirMembersHaveHandedTheirBlocksOver() {
    startDedicated(3);

    api.patch(CacheGroup.class, "gpu", "spec: {replicas: 1}");
    assertThat(ready()).startsWith("False Draining");
    assertThat(redis("SMEMBERS", KEYS + "draining").lines())
        .containsExactlyInAnyOrder("gpu-cache-1.ml", "gpu-cache-2.ml");
    register("gpu-cache-2", 2, true);
    ready();
    assertThat(replicas()).isEqualTo(3);
    register("gpu-cache-1", 1, true);
    ready();
    assertThat(replicas()).isEqualTo(1);

    api.delete(Pod.class, "gpu-cache-1");
    api.delete(Pod.class, "gpu-cache-2");
    finishRollout();
    assertThat(ready()).isEqualTo("True Ready: 1 of 1 members are ready");
  }

  @Test
  void aDrainEndsAfterAnHourEvenIfTheOperatorRestarts() {
    startDedicated(2);
    api.patch(CacheGroup.class, "gpu", "spec: {replicas: 1}");
    ready();

    operator.clock.advance(ofSeconds(3599));
    operator.restart();
    ready();
    assertThat(replicas()).isEqualTo(2);
    operator.clock.advance(ofSeconds(1));
    ready();

    assertThat(replicas()).isEqualTo(1);
  }

  @Test
  void scalingUpAgainCancelsADrain() {
    startDedicated(2);
    api.patch(CacheGroup.class, "gpu", "spec: {replicas: 1}");
    ready();

    api.patch(CacheGroup.class, "gpu", "spec: {replicas: 4}");
    ready();

    assertThat(redis("SCARD", KEYS + "draining")).isEqualTo("0");
    assertThat(replicas()).isEqualTo(4);
  }

  @Test
  void runningMembersStayReadyWhileTheBucketIsDown() {
    startDedicated(1);

    api.patchStatus(
        FileSystem.class,
        "data",
        "conditions: [{type: Ready, status: 'False', reason: StoreUnavailable}]");

    assertThat(ready()).startsWith("True");
  }

  @Test
  void aMixedGroupCountsTheNodesOfAllItsDaemonSets() {
    api.create(CacheGroup.class, "gpu", MIXED.formatted(BIG));
    ready();
    finishRollout("gpu-cache.big", 1);
    finishRollout("gpu-cache", 2);

    assertThat(ready()).contains("0 of 3 members");
    assertThat(argumentsOf("gpu-cache.big")).contains("--cache-size=" + 3 * Units.GIB + "B");
  }

  /** The new pod cannot start while the old pod on its node holds the port or the disk. */
  @Test
  void aNewOverrideTakesItsNodesFromTheOtherSetBeforeItsOwnPodsRun() {
    api.create(CacheGroup.class, "gpu", MIXED.formatted(""));
    ready();
    finishRollout("gpu-cache", 2);

    api.patch(CacheGroup.class, "gpu", "spec: {overrides: [" + BIG + "]}");
    ready();

    assertThat(api.get(DaemonSet.class, "gpu-cache.big").getStatus()).isNull();
    assertThat(Json.write(podOf("gpu-cache").getAffinity()))
        .contains("\"key\":\"disk\",\"operator\":\"NotIn\",\"values\":[\"big\"]");

    api.patch(CacheGroup.class, "gpu", "spec: {overrides: null}");
    ready();
    assertThat(api.names(DaemonSet.class)).containsExactly("gpu-cache");
    assertThat(podOf("gpu-cache").getAffinity()).isNull();
  }

  @Test
  void aMemberThatIsDownIsRemovedOnlyIfItsNodeWasDeleted() {
    api.create(CacheGroup.class, "gpu", MIXED.formatted(""));
    api.create(Node.class, "rebooting", "spec: {}");
    for (String node : List.of("rebooting", "deleted")) {
      register(node, 0, false);
      redis("ZADD", KEYS + "away", Long.MAX_VALUE, node + ".ml");
    }

    ready();

    assertThat(redis("HKEYS", KEYS + "members")).isEqualTo("rebooting.ml");
  }
}

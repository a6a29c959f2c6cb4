package io.larder.csi.cgroup;

import static java.time.Duration.ofMinutes;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import io.fabric8.kubernetes.api.model.Pod;
import io.larder.mockapi.MockApiServer;
import io.larder.simulation.ManualEnvironment;
import java.io.IOException;
import java.nio.file.Files;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** Tests a node with a Guaranteed job of 8 CPUs, a Burstable one of 4, and their mount pod. */
class CpuWeightingTest {
  private static final String PLUGIN = "0b5c6d2e-7f10-4a3b-9c8d-000000000001";
  private static final String MOUNT = "0b5c6d2e-7f10-4a3b-9c8d-000000000002";
  private static final String LARGE = "0b5c6d2e-7f10-4a3b-9c8d-000000000003";
  private static final String SMALL = "0b5c6d2e-7f10-4a3b-9c8d-000000000004";

  @AutoClose private ManualEnvironment clock = new ManualEnvironment();
  @AutoClose private final MockApiServer api = new MockApiServer(() -> ManualEnvironment.START);
  private TestCgroups node;
  private volatile List<GroupReaders> groups = List.of();
  private volatile List<ServingPod> mountPods = List.of(mountPod(0, LARGE, SMALL));
  private volatile Supplier<Optional<String>> obstacle = Optional::empty;

  private static ServingPod mountPod(long requestMillis, String... served) {
    return new ServingPod(MOUNT, OptionalLong.of(requestMillis), List.of(served));
  }

  private void createNode(TestCgroups.Layout layout, String mountClass) throws IOException {
    node = new TestCgroups(layout);
    node.addPod(PLUGIN, "burstable", 20);
    node.addPod(LARGE, "", 8000);
    node.addPod(SMALL, "burstable", 4000);
    node.addPod(MOUNT, mountClass, 0);
    node.request("burstable", 4020);
  }

  private void startPlugin(boolean isEnabled) {
    clock.close();
    clock = new ManualEnvironment();
    CpuWeighting.start(clock, PodCgroups.find(node.mount, PLUGIN).orElseThrow(), PLUGIN, isEnabled)
        .follow(
            () -> new CpuWeighting.Work(!mountPods.isEmpty(), mountPods, groups),
            new LocalMembers(
                clock, namespace -> LocalMembers.list(api.client(), "node-1", namespace)),
            () -> obstacle.get());
    clock.advance(ofSeconds(1));
  }

  private void start() throws IOException {
    createNode(TestCgroups.Layout.V1_CGROUPFS, "burstable");
    startPlugin(true);
  }

  /** Allows for the rounding of a sum's parts. */
  private void assertWeight(String cgroup, int millis) throws IOException {
    assertThat(node.valueOf(cgroup)).as(cgroup).isCloseTo(node.valueFor(millis), within(2L));
  }

  @ParameterizedTest
  @EnumSource
  void aMountPodAndItsClassGetTheWeightOfItsWorkloadsUntilTheMountEnds(TestCgroups.Layout layout)
      throws IOException {
    createNode(layout, "burstable");
    startPlugin(true);

    assertThat(PodCgroups.find(node.mount, LARGE).orElseThrow().count()).isEqualTo(4);
    assertWeight(MOUNT, 12_000);
    assertWeight(PLUGIN, 1000);
    assertWeight("burstable", 17_000);
    assertThat(node.valueOf(LARGE)).isEqualTo(node.valueFor(8000));
    assertThat(node.valueOf(SMALL)).isEqualTo(node.valueFor(4000));
    assertThat(node.valueOf("besteffort")).isEqualTo(node.valueFor(0));

    mountPods = List.of();
    clock.advance(ofSeconds(1));
    assertWeight(MOUNT, 12_000);
    node.remove(MOUNT);
    clock.advance(ofSeconds(1));
    assertWeight("burstable", 5000);
    clock.advance(ofSeconds(60));
    assertThat(node.valueOf(PLUGIN)).isEqualTo(node.valueFor(20));
    assertThat(node.valueOf("burstable")).isEqualTo(node.valueFor(4020));
  }

  @Test
  void version2GetsTheKubeletsConversion() throws IOException {
    mountPods = List.of(mountPod(0, LARGE));
    createNode(TestCgroups.Layout.V2_SYSTEMD, "burstable");
    startPlugin(true);

    assertThat(node.file(PLUGIN)).hasContent("39");
    assertThat(node.file(MOUNT)).hasContent("313");
  }

  @Test
  void weightsThatAreRewrittenComeBackAndNeverGrow() throws IOException {
    start();
    for (int round = 0; round < 3; round++) {
      node.request("burstable", 4020);
      node.request(MOUNT, 0);
      clock.advance(ofSeconds(1));
      startPlugin(true);
      assertWeight(MOUNT, 12_000);
      assertWeight("burstable", 17_000);
    }
  }

  @Test
  void theWeightFollowsTheWorkloadsDownToOneCpu() throws IOException {
    start();
    mountPods = List.of(mountPod(0, SMALL, "gone-uid"));
    clock.advance(ofSeconds(1));
    assertWeight(MOUNT, 4000);
    assertWeight("burstable", 9000);

    mountPods = List.of(mountPod(0));
    clock.advance(ofSeconds(1));
    assertWeight(MOUNT, 1000);
  }

  @Test
  void aLargerRequestIsKeptAndSoIsALaterResize() throws IOException {
    mountPods = List.of(mountPod(16_000, LARGE));
    createNode(TestCgroups.Layout.V1_CGROUPFS, "");
    node.request(MOUNT, 16_000);
    startPlugin(true);
    assertWeight(MOUNT, 16_000);

    node.request(MOUNT, 20_000);
    clock.advance(ofSeconds(2));
    assertWeight(MOUNT, 20_000);
  }

  @Test
  void aMountPodWithoutLimitsRaisesTheBestEffortClass() throws IOException {
    createNode(TestCgroups.Layout.V2_SYSTEMD, "besteffort");
    startPlugin(true);
    assertWeight("besteffort", 12_000);
    assertWeight("burstable", 5000);

    node.remove(MOUNT);
    clock.advance(ofSeconds(1));
    assertThat(node.file("besteffort")).hasContent("1");
  }

  @Test
  void switchingItOffRestoresWhatAnEarlierPluginRaised() throws IOException {
    start();
    startPlugin(false);

    assertWeight(MOUNT, 0);
  }

  @Test
  void weightsAreRaisedOnlyWhileTheSchedulerWouldNotCountThem() throws IOException {
    obstacle =
        () -> {
          throw new IllegalStateException("the API server is down");
        };
    start();
    assertWeight(PLUGIN, 1000);
    assertWeight(MOUNT, 0);

    obstacle = Optional::empty;
    clock.advance(ofSeconds(11));
    assertWeight(MOUNT, 12_000);

    obstacle = () -> Optional.of("the policy has been deleted");
    clock.jump(ofMinutes(10));
    clock.advance(ofSeconds(3));
    assertWeight(MOUNT, 0);
    assertWeight(PLUGIN, 20);
    assertWeight("burstable", 4020);
  }

  @Test
  void aFileThatCannotBeUsedStopsNothingForGood() throws IOException {
    createNode(TestCgroups.Layout.V2_SYSTEMD, "burstable");
    Files.delete(node.file(MOUNT));
    startPlugin(true);
    assertThat(node.file(MOUNT)).doesNotExist();

    node.request(MOUNT, 0);
    clock.advance(ofSeconds(1));
    assertWeight(MOUNT, 12_000);
    assertThat(PodCgroups.find(node.mount, "unknown-uid")).isEmpty();
  }

  @Test
  void anApiServerThatWouldStoreARaisedRequestIsAnObstacle() {
    api.create(Pod.class, "larder/plugin", "spec: {}");
    var accounting = new WeightAccounting(api.client(), "larder", "plugin");

    assertThat(accounting.obstacle().orElseThrow()).contains("larder-cpu-weight is not in force");
    api.whileForbidden(
        "PATCH .*", () -> assertThat(accounting.obstacle().orElseThrow()).contains("forbidden"));
  }

  /** Starts a pod with a member's labels that requests 100m, and returns its UID. */
  private String addMember(String name, String group) throws IOException {
    String uid =
        api.create(
                Pod.class,
                name,
                """
                metadata: {labels: {app.kubernetes.io/name: larder, app.kubernetes.io/component: cache-server, larder.io/cache-group: %s}},
                spec: {nodeName: node-1, containers: [{name: cache-server, resources: {requests: {cpu: 100m}}}]}
                """
                    .formatted(group))
            .getMetadata()
            .getUid();
    node.addPod(uid, "burstable", 100);
    return uid;
  }

  private void readFromGroup(String... readers) {
    groups = Stream.of(readers).map(uid -> new GroupReaders("ml", "gpu", List.of(uid))).toList();
    clock.advance(ofSeconds(5));
  }

  @Test
  void aMemberGetsAQuarterOfTheWeightOfItsGroupsReadersWhileThereAreAny() throws IOException {
    start();
    String member = addMember("ml/member", "gpu");
    List<String> others = List.of(addMember("ml/other", "cpu"), addMember("team/same", "gpu"));

    readFromGroup(LARGE, SMALL, LARGE);
    assertWeight(member, 3000);
    assertWeight("burstable", 20_200);
    for (String other : others) {
      assertWeight(other, 100);
    }

    startPlugin(true);
    readFromGroup("gone-uid");
    assertWeight(member, 1000);
    readFromGroup();
    assertWeight(member, 100);
  }

  @Test
  void morePodsWithAMembersLabelsGetNoMoreWeight() throws IOException {
    start();
    String member = addMember("ml/member", "gpu");
    readFromGroup(LARGE, SMALL);

    String twin = addMember("ml/twin", "gpu");
    clock.advance(ofSeconds(5));
    assertWeight(member, 1500);
    assertWeight(twin, 1500);

    api.patch(Pod.class, "ml/twin", "metadata: {labels: {app.kubernetes.io/component: job}}");
    clock.jump(ofMinutes(10));
    clock.advance(ofSeconds(5));
    assertWeight(member, 3000);
    assertWeight(twin, 100);
  }

  @Test
  void membersAreListedOnlyWhenSomethingHasChangedAndKeepTheirWeightInAnOutage()
      throws IOException {
    start();
    String member = addMember("ml/member", "gpu");
    assertThat(api.requestsDuring(this::readFromGroup)).isEmpty();
    assertThat(api.requestsDuring(() -> readFromGroup(LARGE))).hasSize(1);
    assertThat(api.requestsDuring(() -> clock.advance(ofMinutes(1)))).isEmpty();

    addMember("ml/other", "cpu");
    api.whileForbidden(
        ".*", () -> assertThat(api.requestsDuring(() -> clock.advance(ofMinutes(1)))).hasSize(1));
    assertWeight(member, 2000);
  }
}

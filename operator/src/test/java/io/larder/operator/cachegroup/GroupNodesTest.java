package io.larder.operator.cachegroup;

import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.apps.DaemonSet;
import io.larder.crds.CacheGroup;
import io.larder.mockapi.MockApiServer;
import io.larder.operator.TestOperator;
import io.larder.operator.TestWorkloads;
import io.larder.operator.common.PodRefusals;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** Checks the readiness and the rollouts of groups whose nodes are tainted, dead or full. */
class GroupNodesTest {
  private static final String TAINTED =
      "spec: {taints: [{key: nvidia.com/gpu, value: present, effect: NoSchedule}]}";

  @AutoClose private final TestOperator operator = new TestOperator();
  private final MockApiServer api = operator.api;
  private final TestWorkloads kubernetes = new TestWorkloads(api);
  private final TestGroup gpu =
      new TestGroup(operator, kubernetes, operator.readyFileSystem().get("metaurl"), "gpu");

  private void addNodes(int count) {
    for (int number = 0; number < count; number++) {
      api.create(
          Node.class,
          "node-" + number,
          "metadata: {labels: {pool: gpu}}, spec: {}, status: {conditions: [{type: Ready, status:"
              + " 'True'}]}");
    }
  }

  private void observe(int desired, int misscheduled) {
    api.patchStatus(
        DaemonSet.class,
        "gpu-cache",
        "observedGeneration: %d, desiredNumberScheduled: %d, numberMisscheduled: %d"
            .formatted(
                api.get(DaemonSet.class, "gpu-cache").getMetadata().getGeneration(),
                desired,
                misscheduled));
  }

  private void runMember(int node) {
    Pod pod =
        kubernetes.create(
            "gpu-cache-" + node,
            api.get(DaemonSet.class, "gpu-cache").getSpec().getTemplate(),
            "hash",
            "node-" + node);
    gpu.register(kubernetes.startIfChanged(pod).orElseThrow(), "node-" + node);
  }

  private void startMixed(int nodes) {
    addNodes(nodes);
    gpu.create("mode: Mixed");
    IntStream.range(0, nodes).forEach(this::runMember);
    observe(nodes, 0);
  }

  private void stopNode(int number) {
    api.patchStatus(Node.class, "node-" + number, "conditions: [{type: Ready, status: Unknown}]");
    api.patchStatus(
        Pod.class, "gpu-cache-" + number, "conditions: [{type: Ready, status: 'False'}]");
  }

  @Test
  void aTaintedAndADeadNodeHoldUpNeitherReadinessNorARollout() {
    startMixed(3);
    api.patch(Node.class, "node-0", TAINTED);
    observe(2, 1);
    assertThat(gpu.ready()).isEqualTo("True Ready: 3 of 3 members are ready");

    stopNode(1);
    observe(1, 2);
    assertThat(gpu.ready())
        .isEqualTo(
            "True Ready: 2 of 3 members are ready; left out: gpu-cache-1 (its node node-1 is not"
                + " ready)");
    assertThat(TestOperator.condition(api.get(CacheGroup.class, "gpu"), "Healthy"))
        .startsWith("False MembersLeftOut");

    gpu.change("spec: {options: [group-tls]}");
    gpu.reconcile();
    observe(1, 2);
    gpu.reconcile();
    gpu.reconcile();
    assertThat(gpu.draining()).containsExactly("node-2.ml");
    gpu.report("node-2", true);
    gpu.reconcile();
    runMember(2);
    assertThat(gpu.reconcile())
        .isEqualTo(
            "False MembersLeftOut: not updated: gpu-cache-0 (its node node-0 has the taint"
                + " nvidia.com/gpu=present:NoSchedule), gpu-cache-1 (its node node-1 is not"
                + " ready)");
    assertThat(gpu.ready()).startsWith("True");

    stopNode(2);
    assertThat(gpu.ready()).startsWith("False MembersLeftOut: 1 of 3");
  }

  @Test
  void aMemberThatFitsNowhereIsLeftOutAfterAWhile() {
    startMixed(2);
    api.patchStatus(
        Pod.class,
        "gpu-cache-1",
        "phase: Pending, containerStatuses: [], conditions: [{type: PodScheduled, status: 'False', reason: Unschedulable, message: 1 Insufficient memory, lastTransitionTime: '%s'}]"
            .formatted(operator.clock.now()));
    assertThat(gpu.ready()).startsWith("False MemberFailing");

    operator.clock.advance(ofSeconds(30));
    assertThat(gpu.ready())
        .startsWith("True")
        .endsWith("gpu-cache-1 (it cannot be scheduled: 1 Insufficient memory)");
  }

  @Test
  void aDedicatedGroupDoesWithoutTheMemberOfADeadNode() {
    addNodes(2);
    gpu.start(2);
    stopNode(1);

    assertThat(gpu.ready())
        .startsWith("True Ready: 1 of 2 members are ready; left out: gpu-cache-1");
  }

  @Test
  void aGroupWithoutMembersSaysWhy() {
    gpu.create("mode: Mixed, nodeSelector: {pool: gpu}");
    observe(0, 0);
    assertThat(gpu.ready())
        .startsWith(
            "False NoMembers: no node matches the nodeSelector {pool=gpu}; the mode Mixed needs"
                + " standing nodes");

    addNodes(1);
    assertThat(gpu.ready()).contains("such as node-0, meets the pods' affinity");
    api.patch(Node.class, "node-0", TAINTED);
    assertThat(gpu.ready())
        .contains("does not tolerate, such as nvidia.com/gpu=present:NoSchedule on node-0");

    observe(1, 0);
    api.failedCreate(
        api.get(DaemonSet.class, "gpu-cache"),
        operator.clock.now(),
        "Error creating: exceeded quota: compute");
    operator.clock.advance(PodRefusals.LIST_INTERVAL);
    assertThat(gpu.ready())
        .isEqualTo(
            "False PodRefused: 0 of 1 members are ready; the DaemonSet gpu-cache cannot create a"
                + " pod: exceeded quota: compute");
  }
}

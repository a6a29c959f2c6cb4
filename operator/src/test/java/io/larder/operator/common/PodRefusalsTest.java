package io.larder.operator.common;

import static java.time.Duration.ofMinutes;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.apps.DaemonSet;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.larder.mockapi.MockApiServer;
import io.larder.simulation.ManualEnvironment;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** The events have the wording of Kubernetes 1.37's controllers. */
class PodRefusalsTest {
  private static final String QUOTA = "failed quota: compute: must specify limits.cpu for: main";

  @AutoClose private final ManualEnvironment clock = new ManualEnvironment();
  @AutoClose private final MockApiServer api = new MockApiServer(clock::now);
  private final PodRefusals refusals = new PodRefusals(clock);

  private String causeFor(HasMetadata workload) {
    clock.advance(PodRefusals.LIST_INTERVAL);
    return refusals
        .of(api.client(), api.client().resource(workload).get(), api.list(Pod.class))
        .map(ConditionSpec::message)
        .orElse("none");
  }

  private void addPod(HasMetadata owner, String name) {
    api.create(
        Pod.class,
        name,
        "metadata: {ownerReferences: [{uid: %s}]}".formatted(owner.getMetadata().getUid()));
  }

  @Test
  void aJobShowsItsLatestRefusalUntilItCreatesAPod() {
    Job job = api.create(Job.class, "warm", "spec: {}");
    api.failedCreate(api.create(Job.class, "other", "spec: {}"), clock.now(), "not ours");
    assertThat(causeFor(job)).isEqualTo("none");

    api.failedCreate(
        job,
        clock.now(),
        "(combined from similar events): Error creating: pods \"warm-x7k2p\" is forbidden: "
            + QUOTA);
    api.failedCreate(job, clock.now().minusSeconds(1), "Error creating: an earlier cause");
    clock.advance(ofMinutes(17));
    assertThat(causeFor(job)).isEqualTo("the Job warm cannot create a pod: " + QUOTA);

    addPod(job, "warm-a");
    assertThat(api.requestsDuring(() -> assertThat(causeFor(job)).isEqualTo("none")))
        .noneMatch(request -> request.endsWith("/events"));
    api.patchStatus(Pod.class, "warm-a", "phase: Failed");
    assertThat(causeFor(job)).as("between two pods, the old refusal stays over").isEqualTo("none");

    api.failedCreate(job, clock.now(), "Error creating: admission webhook \"a\" denied:\n\n no");
    assertThat(causeFor(job)).endsWith("a pod: admission webhook \"a\" denied: no");
    api.whileForbidden("GET .*/events", () -> assertThat(causeFor(job)).isEqualTo("none"));
  }

  @Test
  void aStatefulSetAndADaemonSetShowARefusalOnlyWhileTheyLackPods() {
    StatefulSet members = api.create(StatefulSet.class, "gpu", "spec: {replicas: 2}");
    addPod(members, "gpu-0");
    String claim = "persistentvolumeclaims \"cache-gpu-1\" is forbidden: exceeded quota: disks";
    api.failedCreate(
        members,
        clock.now(),
        "Create Claim cache-gpu-1 for Pod gpu-1 in StatefulSet gpu failed error: " + claim);
    assertThat(causeFor(members)).isEqualTo("the StatefulSet gpu cannot create a pod: " + claim);
    api.patch(StatefulSet.class, "gpu", "spec: {replicas: 1}");
    assertThat(causeFor(members)).isEqualTo("none");

    DaemonSet daemons =
        api.create(
            DaemonSet.class, "near", "status: {observedGeneration: 1, desiredNumberScheduled: 1}");
    api.failedCreate(
        daemons, clock.now(), "Error creating: pods \"near-b\" is forbidden: " + QUOTA);
    assertThat(causeFor(daemons)).isEqualTo("the DaemonSet near cannot create a pod: " + QUOTA);
    api.patch(DaemonSet.class, "near", "status: {currentNumberScheduled: 1}");
    assertThat(causeFor(daemons)).isEqualTo("none");
  }
}

package io.larder.operator;

import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodBuilder;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.api.model.batch.v1.JobBuilder;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.cache.CachePressure;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.group.membership.Member;
import io.larder.group.membership.MemberReport;
import io.larder.group.membership.MemberStatus;
import io.larder.operator.cachegroup.GroupObservation;
import io.larder.operator.cachegroup.Rollout;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.StatusWriter;
import io.larder.operator.warmup.RunOutcome;
import io.larder.warmup.WarmupProgress;
import java.time.Clock;
import java.time.Instant;
import java.time.ZoneOffset;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.IntFunction;
import org.junit.jupiter.api.Test;

/** Checks the conditions and figures that follow from what was observed, as plain values. */
public class StatusTest {
  private static Pod readyPod(String ip) {
    return new PodBuilder()
        .withNewMetadata()
        .withName("pod")
        .endMetadata()
        .withNewStatus()
        .withPodIP(ip)
        .addNewCondition()
        .withType("Ready")
        .withStatus("True")
        .endCondition()
        .endStatus()
        .build();
  }

  private static MemberStatus member(String host, long hits, long misses) {
    return new MemberStatus(
        new Member(host, host, 1, 1, 1, "", "", 0, "", ""),
        MemberStatus.State.PRESENT,
        new MemberReport(
            100,
            10,
            0,
            hits,
            misses,
            misses,
            null,
            null,
            false,
            0,
            MemberReport.ReadStats.NONE,
            CachePressure.NONE),
        Map.of());
  }

  private static Rollout rollout(int wanted, boolean isRolledOut) {
    return new Rollout(wanted, isRolledOut, null);
  }

  public static Job job(String endedAs) {
    return new JobBuilder()
        .withNewMetadata()
        .withName("job")
        .endMetadata()
        .withNewStatus()
        .addNewCondition()
        .withType(endedAs)
        .withStatus("True")
        .withMessage("gave up")
        .endCondition()
        .endStatus()
        .build();
  }

  @Test
  void aGroupIsReadyOnlyIfKubernetesAndRedisAgree() {
    List<Pod> pods = List.of(readyPod("10.0.0.1"), readyPod("fd00::2"));
    var stale =
        new GroupObservation(
            rollout(2, true), pods, List.of(member("10.0.0.1", 0, 0), member("10.0.0.9", 0, 0)));
    var complete =
        new GroupObservation(
            rollout(2, true),
            pods,
            List.of(member("10.0.0.1", 999, 0), member("fd00:0:0:0:0:0:0:2", 0, 1)));

    assertThat(stale.readiness())
        .isEqualTo(ConditionSpec.waiting("MembersStarting", "1 of 2 members are ready"));
    assertThat(
            new GroupObservation(rollout(2, false), pods, complete.members()).readiness().reason())
        .isEqualTo("Updating");
    assertThat(complete.readiness().isTrue()).isTrue();
    assertThat(complete.status(ModelsTest.parse(CacheGroup.class, "{}"), List.of()).hitRatio())
        .isEqualTo("99%");
  }

  @Test
  void aCrashingMembersErrorMessageIsShown() {
    Pod crashing =
        new PodBuilder()
            .withNewMetadata()
            .withName("gpu-cache-0")
            .endMetadata()
            .withNewStatus()
            .addNewContainerStatus()
            .withReady(false)
            .withNewLastState()
            .withNewTerminated()
            .withExitCode(1)
            .withMessage("a log line\nlarder: no disk\n")
            .endTerminated()
            .endLastState()
            .endContainerStatus()
            .endStatus()
            .build();

    assertThat(
            new GroupObservation(rollout(1, true), List.of(crashing), List.of())
                .readiness()
                .message())
        .endsWith("the pod gpu-cache-0 says: no disk");
  }

  @Test
  void onlyTheJobsEndEndsAWarmUp() {
    var posted = Optional.of(WarmupProgress.of(WarmupProgress.Phase.COMPLETE, 1, 10, 10));

    assertThat(RunOutcome.of(job("Suspended"), posted, Optional.empty()).isOver()).isFalse();
    assertThat(RunOutcome.of(job("Complete"), posted, Optional.empty()).phase())
        .isEqualTo("Complete");
    assertThat(RunOutcome.of(job("Failed"), posted, Optional.empty()).message())
        .isEqualTo("gave up");
  }

  @Test
  void aWarmUpThatWaitsOutAnOutageNamesIt() {
    var posted =
        Optional.of(
            WarmupProgress.NONE.withFailure(
                new LarderException(Reason.STORE_UNAVAILABLE, "no answer")));

    assertThat(RunOutcome.of(job("Suspended"), posted, Optional.empty()))
        .extracting(RunOutcome::phase, RunOutcome::reason, RunOutcome::message)
        .containsExactly("Pending", "StoreUnavailable", "no answer");
    assertThat(RunOutcome.of(job("Failed"), posted, Optional.empty()))
        .extracting(RunOutcome::phase, RunOutcome::reason)
        .containsExactly("Failed", "StoreUnavailable");
  }

  @Test
  void aConditionKeepsItsTransitionTimeUntilItsStatusChanges() {
    FileSystem resource = ModelsTest.parse(FileSystem.class, "{secretRef: {name: keys}}");
    IntFunction<StatusWriter> at =
        second -> new StatusWriter(Clock.fixed(Instant.ofEpochSecond(second), ZoneOffset.UTC));
    resource.setStatus(
        new FileSystem.Status(
            1,
            at.apply(1).conditions(resource, List.of(ConditionSpec.broken("A", "a"))),
            null,
            null,
            null,
            null,
            null,
            null,
            null));

    assertThat(
            at.apply(2)
                .conditions(resource, List.of(ConditionSpec.broken("B", "b")))
                .getFirst()
                .getLastTransitionTime())
        .isEqualTo("1970-01-01T00:00:01Z");
    assertThat(
            at.apply(2)
                .conditions(resource, List.of(ConditionSpec.ready("c")))
                .getFirst()
                .getLastTransitionTime())
        .isEqualTo("1970-01-01T00:00:02Z");
  }
}

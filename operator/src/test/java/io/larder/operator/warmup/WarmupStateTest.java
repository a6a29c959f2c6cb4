package io.larder.operator.warmup;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodBuilder;
import io.larder.crds.WarmupJob;
import io.larder.operator.ModelsTest;
import io.larder.operator.StatusTest;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.StatusWriter;
import io.larder.operator.gate.GateDecision;
import io.larder.warmup.WarmupProgress;
import java.time.Clock;
import java.time.Duration;
import java.time.Instant;
import java.util.Map;
import java.util.Optional;
import org.junit.jupiter.api.Test;

/** Checks the state machine of a WarmupJob, its schedule and its gate, as plain values. */
class WarmupStateTest {
  private static final Instant START = Instant.parse("2026-01-01T00:00:00Z");
  private static final Instant END = START.plusSeconds(600);

  private static WarmupJob job(String fields) {
    return ModelsTest.parse(WarmupJob.class, "{cacheGroup: gpu, paths: [/], " + fields + "}");
  }

  private static RunOutcome ended(String how, long foundBytes) {
    return RunOutcome.of(
        StatusTest.job(how),
        Optional.of(WarmupProgress.of(WarmupProgress.Phase.COMPLETE, 1, 100, foundBytes)),
        Optional.empty());
  }

  /** Stores the state in the status and reads it back, as an operator that has restarted would. */
  private static WarmupState stored(WarmupJob job, WarmupState state, Instant now) {
    job.setStatus(
        state.status(
            1,
            new StatusWriter(Clock.systemUTC())
                .conditions(job, state.conditions(job.getSpec(), now)),
            state.warm().phase(),
            null));
    return WarmupState.of(job, now);
  }

  private static WarmupState completed(WarmupJob job) {
    return stored(
        job,
        WarmupState.of(job, START)
            .starting(job.getSpec(), "members", START)
            .observed(ended("Complete", 100), END),
        END);
  }

  private static Pod pod(String timeout) {
    return new PodBuilder()
        .withNewMetadata()
        .withCreationTimestamp(START.toString())
        .withAnnotations(
            timeout == null ? Map.of() : Map.of(GateDecision.TIMEOUT_ANNOTATION, timeout))
        .endMetadata()
        .build();
  }

  private static ConditionSpec gate(WarmupJob job, String timeout) {
    return GateDecision.decide(pod(timeout), "data", job, () -> false, END);
  }

  @Test
  void pinnedDataIsCheckedFromTimeToTimeAndAfterAChangeUntilItsDeadline() {
    WarmupJob job = job("pin: 3h");
    WarmupState state = completed(job);

    assertThat(state.deadline(job.getSpec())).contains(END.plus(Duration.ofHours(3)));
    assertThat(state.isRepairDue(job.getSpec(), "members", END.plusSeconds(3599))).isFalse();
    assertThat(state.isRepairDue(job.getSpec(), "members", END.plusSeconds(3600))).isTrue();
    assertThat(state.isRepairDue(job.getSpec(), "others", END)).isTrue();
    assertThat(state.isRepairDue(job.getSpec(), "others", END.plus(Duration.ofHours(3)))).isFalse();
    assertThat(completed(job("priority: 0")).isRepairDue(job.getSpec(), "members", END))
        .as("a pin that is added later")
        .isTrue();
  }

  @Test
  void aFailedRepairShutsTheGateAndIsTriedAgainSoonWithoutMovingTheDeadline() {
    WarmupJob job = job("pin: 3h");
    Instant later = END.plusSeconds(100);
    WarmupState done = completed(job);
    assertThat(gate(job, null).isTrue()).isTrue();

    WarmupState failed =
        stored(job, done.beginRepair(job.getSpec()).observed(ended("Failed", 50), later), later);
    assertThat(job.getStatus().phase()).isEqualTo("Complete");
    assertThat(gate(job, null).isTrue()).isFalse();
    assertThat(failed.isRepairDue(job.getSpec(), "members", later.plusSeconds(60))).isTrue();

    WarmupState repaired =
        stored(
            job, failed.beginRepair(job.getSpec()).observed(ended("Complete", 100), later), later);
    assertThat(gate(job, null).isTrue()).isTrue();
    assertThat(repaired.deadline(job.getSpec())).isEqualTo(done.deadline(job.getSpec()));
  }

  @Test
  void theTimeToLiveCountsFromTheEndOfThePin() {
    WarmupJob job = job("pin: 1h, ttlSecondsAfterFinished: 10");

    assertThat(WarmupState.of(job, START).hasOutlived(job.getSpec(), END.plusSeconds(9999)))
        .isFalse();
    assertThat(completed(job).hasOutlived(job.getSpec(), END.plusSeconds(3609))).isFalse();
    assertThat(WarmupState.of(job, END).hasOutlived(job.getSpec(), END.plusSeconds(3610))).isTrue();
  }

  @Test
  void aPartialWarmUpSaysSo() {
    WarmupJob job = job("allowPartial: true");
    stored(job, WarmupState.of(job, START).observed(ended("Complete", 40), END), END);

    assertThat(job.getStatus().resident()).isEqualTo("40%");
    assertThat(job.getStatus().condition("Complete").orElseThrow().getReason())
        .isEqualTo("Partial");
  }

  @Test
  void aFailedOrMissingJobKeepsTheGateShutUntilThePodsOwnTimeout() {
    WarmupJob failed = job("priority: 0");
    stored(failed, WarmupState.of(failed, START).observed(ended("Failed", 0), END), END);

    assertThat(gate(failed, "11m"))
        .isEqualTo(
            ConditionSpec.broken(
                "WarmupFailed", "waiting for the WarmupJob 'data', which has failed: gave up"));
    assertThat(gate(failed, "10m").isTrue()).isTrue();
    assertThat(gate(null, null).reason()).isEqualTo("WarmupMissing");
    assertThat(gate(null, "soon").reason()).isEqualTo("InvalidInput");
    assertThat(GateDecision.decide(pod(null), "data", null, () -> true, END).isTrue())
        .as("a retry")
        .isTrue();
  }

  @Test
  void aScheduleIsCronsInItsZone() {
    assertThat(
            Schedule.next(
                job("schedule: '30 3 * * MON', timeZone: Europe/Berlin").getSpec(), START))
        .contains(Instant.parse("2026-01-05T02:30:00Z"));
    assertThat(Schedule.next(job("schedule: '@daily'").getSpec(), START))
        .contains(START.plus(Duration.ofDays(1)));
    assertThatThrownBy(() -> Schedule.next(job("schedule: nightly").getSpec(), START))
        .hasMessageContaining("five fields");
    assertThatThrownBy(
            () -> Schedule.next(job("schedule: '@daily', timeZone: Mars").getSpec(), START))
        .hasMessageContaining("timeZone");
  }
}

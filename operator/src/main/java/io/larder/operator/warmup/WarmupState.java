package io.larder.operator.warmup;

import io.fabric8.kubernetes.api.model.Condition;
import io.larder.config.Units;
import io.larder.crds.WarmupJob;
import io.larder.operator.common.ConditionSpec;
import io.larder.warmup.TenantUsage;
import io.larder.warmup.WarmupProgress;
import io.larder.warmup.WarmupProgress.Phase;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.OptionalInt;
import org.jspecify.annotations.Nullable;

/**
 * The state machine of a WarmupJob. Its whole state is stored in the resource's status. A Job is
 * created only for a run that the status already numbers, so an operator that restarts continues
 * where it was.
 *
 * @param warm the outcome of the latest warm-up; repairs do not change it
 * @param resident what the last check of the pinned data found
 * @param pinnedUntil the deadline that the members were last given; null if nothing is pinned
 * @param usage null unless the WarmupJob is a tenant's, and has had a Job
 */
public record WarmupState(
    WarmupJob.Runs runs,
    RunOutcome warm,
    @Nullable ConditionSpec resident,
    @Nullable String residentPercent,
    @Nullable Instant pinnedUntil,
    WarmupJob.@Nullable GrantUsage usage) {
  public static final String RESIDENT = "Resident";
  public static final String NODES_READY = "NodesReady";

  /** The reason with which a WarmupJob waits because it has no node to warm. */
  public static final String NO_NODES = "NoNodes";

  /** The condition that keeps the group's outcome when {@code Complete} also depends on nodes. */
  static final String GROUP_COMPLETE = "GroupComplete";

  static final String WARMING_NODES = "WarmingNodes";
  static final Duration RETRY_INTERVAL = Duration.ofMinutes(1);

  private static final String WARM = "Warm";
  private static final String REPAIR = "Repair";
  private static final Duration CHECK_INTERVAL = Duration.ofHours(1);

  private static final RunOutcome DUE =
      RunOutcome.pending(
          ConditionSpec.waiting("Starting", "the warm-up is due"), WarmupProgress.NONE);

  public static WarmupState of(WarmupJob warmup, Instant now) {
    WarmupJob.Status status = warmup.getStatus();
    if (status == null) {
      return new WarmupState(
          new WarmupJob.Runs(1, WARM, "", now.toString(), null, null), DUE, null, null, null, null);
    }
    Condition complete =
        status
            .condition(GROUP_COMPLETE)
            .or(() -> status.condition(RunOutcome.COMPLETE))
            .orElseThrow();
    boolean isComplete = status.is(complete.getType());
    var counts =
        new WarmupProgress(
            isComplete ? Phase.COMPLETE : Phase.WARMING,
            status.files(),
            status.bytesTotal(),
            status.bytesDone(),
            null,
            0,
            null,
            Map.of(),
            status.failures(),
            "",
            "",
            null,
            null);
    return new WarmupState(
        status.runs(),
        new RunOutcome(
            isComplete ? RunOutcome.COMPLETE : status.phase(),
            complete.getReason(),
            complete.getMessage(),
            status.is(RunOutcome.FAILED),
            counts),
        status
            .condition(RESIDENT)
            .map(
                old ->
                    new ConditionSpec(
                        RESIDENT, status.is(RESIDENT), old.getReason(), old.getMessage(), false))
            .orElse(null),
        status.resident(),
        timeOf(status.pinnedUntil()).orElse(null),
        status.grantUsage());
  }

  static Optional<Instant> timeOf(@Nullable String text) {
    return Optional.ofNullable(text).map(Instant::parse);
  }

  static WarmupJob.GrantUsage usageOf(WarmupJob warmup) {
    return Optional.ofNullable(warmup.getStatus())
        .map(WarmupJob.Status::grantUsage)
        .orElse(WarmupJob.GrantUsage.NONE);
  }

  static Optional<Duration> pinOf(WarmupJob.Spec spec) {
    return Optional.ofNullable(spec.pin()).map(Units::parseDuration).filter(Duration::isPositive);
  }

  static Duration checkIntervalOf(WarmupJob.Spec spec) {
    return Optional.ofNullable(spec.checkInterval())
        .map(Units::parseDuration)
        .orElse(CHECK_INTERVAL);
  }

  boolean isActive() {
    return runs.active() != null;
  }

  boolean isRepairing() {
    return REPAIR.equals(runs.active());
  }

  /** Returns the time until which the spec wants the data pinned. */
  Optional<Instant> deadline(WarmupJob.Spec spec) {
    return timeOf(runs.completionTime()).flatMap(completed -> pinOf(spec).map(completed::plus));
  }

  boolean isRepairDue(WarmupJob.Spec spec, String membership, Instant now) {
    if (!warm.isComplete() || deadline(spec).filter(now::isBefore).isEmpty()) {
      return false;
    }
    boolean hasFailed = resident != null && !resident.isTrue();
    Duration interval = hasFailed ? RETRY_INTERVAL : checkIntervalOf(spec);
    boolean hasWaited =
        timeOf(runs.endTime()).filter(ended -> now.isBefore(ended.plus(interval))).isEmpty();
    if (hasFailed && usage != null) {
      return hasWaited; // A tenant's failure may have ended its pin, and would do so again at once.
    }
    return pinnedUntil == null
        || !pinnedUntil.isAfter(now)
        || !membership.equals(runs.membership())
        || hasWaited;
  }

  /**
   * Returns whether {@code ttlSecondsAfterFinished} has passed since the last run and the pin
   * ended.
   */
  boolean hasOutlived(WarmupJob.Spec spec, Instant now) {
    Integer ttl = spec.ttlSecondsAfterFinished();
    Optional<Instant> end =
        deadline(spec).or(() -> timeOf(warm.isComplete() ? runs.completionTime() : runs.endTime()));
    return ttl != null
        && !isActive()
        && end.filter(time -> !now.isBefore(time.plusSeconds(ttl))).isPresent();
  }

  WarmupState beginWarm(Instant now) {
    return new WarmupState(
        new WarmupJob.Runs(
            runs.number() + 1,
            WARM,
            runs.membership(),
            now.toString(),
            runs.endTime(),
            runs.completionTime()),
        DUE,
        null,
        residentPercent,
        pinnedUntil,
        usage);
  }

  WarmupState beginRepair(WarmupJob.Spec spec) {
    return withRun(runs.number() + 1, REPAIR, runs.membership())
        .withPin(deadline(spec).orElse(null));
  }

  /**
   * Returns the state for a run whose Job is about to be created. The pin is recorded now, because
   * the Job may pin blocks from its start.
   */
  WarmupState starting(WarmupJob.Spec spec, String membership, Instant now) {
    return withRun(runs.number(), runs.active(), membership)
        .withPin(isRepairing() ? pinnedUntil : pinOf(spec).map(now::plus).orElse(pinnedUntil));
  }

  /**
   * Ends the active run. A warm-up continues in a new Job once it is resumed, and a repair simply
   * becomes due again.
   */
  WarmupState suspended() {
    if (isRepairing()) {
      return withRun(runs.number() + 1, null, "");
    }
    return warm.phase().equals(RunOutcome.SUSPENDED)
        ? this
        : new WarmupState(
            withRun(runs.number() + 1, WARM, "").runs,
            RunOutcome.suspended(warm.counts()),
            resident,
            residentPercent,
            pinnedUntil,
            usage);
  }

  private WarmupState withRun(int number, @Nullable String active, String membership) {
    return new WarmupState(
        new WarmupJob.Runs(
            number, active, membership, runs.startTime(), runs.endTime(), runs.completionTime()),
        warm,
        resident,
        residentPercent,
        pinnedUntil,
        usage);
  }

  WarmupState withPin(@Nullable Instant until) {
    return new WarmupState(
        runs,
        warm,
        resident,
        residentPercent,
        until,
        until == null && usage != null ? WarmupJob.GrantUsage.NONE : usage);
  }

  WarmupState withUsage(WarmupJob.GrantUsage used) {
    return new WarmupState(runs, warm, resident, residentPercent, pinnedUntil, used);
  }

  /** Gives up the active run's Job. The run continues in a new one. */
  WarmupState renumbered() {
    return withRun(runs.number() + 1, runs.active(), runs.membership());
  }

  /**
   * Returns the state once a tenant's pin is released and its Job is gone.
   *
   * @param refusal why the pin may not stay; null if it may be set again at once
   */
  WarmupState released(@Nullable ConditionSpec refusal, Instant now) {
    if (isActive() && !isRepairing()) {
      return renumbered().withPin(null);
    }
    WarmupState next = (isRepairing() ? suspended() : this).withPin(null);
    return refusal == null || !warm.isComplete()
        ? next
        : next.withRun(next.runs.number(), REPAIR, runs.membership())
            .observed(RunOutcome.failed(refusal), now);
  }

  /** Returns the state after the active run's Job was seen to have this outcome. */
  WarmupState observed(RunOutcome run, Instant now) {
    OptionalInt found =
        run.isComplete() ? OptionalInt.of(run.counts().percent()) : run.counts().residentPercent();
    String percent = found.isPresent() ? found.getAsInt() + "%" : residentPercent;
    ConditionSpec condition = resident;
    if (run.isComplete() || (isRepairing() && run.isOver())) {
      condition =
          new ConditionSpec(
              RESIDENT,
              run.isComplete(),
              run.isComplete() ? RESIDENT : run.reason(),
              run.message(),
              !run.isComplete());
    } else if (isRepairing() && found.orElse(100) < 100) {
      condition =
          new ConditionSpec(
              RESIDENT,
              false,
              "Repairing",
              "blocks are missing, and are being fetched again",
              true);
    }
    WarmupJob.Runs next =
        !run.isOver()
            ? runs
            : new WarmupJob.Runs(
                runs.number(),
                null,
                runs.membership(),
                runs.startTime(),
                now.toString(),
                run.isComplete() && !isRepairing() ? now.toString() : runs.completionTime());
    var after =
        new WarmupState(next, isRepairing() ? warm : run, condition, percent, pinnedUntil, usage);
    return usage != null && run.isOver() ? after.accountedFor(run, usage, now) : after;
  }

  /** Records what a tenant's run has left pinned. If it has not said, the pin stays uncounted. */
  private WarmupState accountedFor(RunOutcome run, WarmupJob.GrantUsage before, Instant now) {
    TenantUsage reported = run.counts().usage();
    WarmupJob.GrantUsage used =
        reported == null
            ? before
            : new WarmupJob.GrantUsage(
                reported.pinnedBytes(),
                false,
                run.isComplete() && before.dataset() == null ? reported.paths() : before.paths(),
                before.dataset());
    if (pinnedUntil == null || (!run.isComplete() && used.pinnedBytes() == 0 && !used.pinning())) {
      return withPin(null);
    }
    // A warm-up that took longer than its pin has renewed it, so the pin has not expired.
    return withUsage(used)
        .withPin(
            run.isComplete() && before.pinning() && !pinnedUntil.isAfter(now)
                ? now.plus(RETRY_INTERVAL)
                : pinnedUntil);
  }

  /** Returns the conditions of the group's warm-up, of which {@code Complete} is the first. */
  List<ConditionSpec> conditions(WarmupJob.Spec spec, Instant now) {
    var conditions = new ArrayList<ConditionSpec>();
    conditions.add(
        new ConditionSpec(
            RunOutcome.COMPLETE,
            warm.isComplete(),
            warm.reason(),
            warm.message(),
            warm.isWarning()));
    conditions.add(
        new ConditionSpec(
            RunOutcome.FAILED,
            warm.phase().equals(RunOutcome.FAILED),
            warm.reason(),
            warm.message(),
            false));
    if (resident != null && deadline(spec).filter(now::isBefore).isPresent()) {
      conditions.add(resident);
    }
    return conditions;
  }

  WarmupJob.Status status(
      long generation,
      List<Condition> conditions,
      String phase,
      WarmupJob.@Nullable NodesStatus nodes) {
    WarmupProgress counts = warm.counts();
    return new WarmupJob.Status(
        generation,
        conditions,
        phase,
        counts.files(),
        counts.bytesTotal(),
        counts.bytesDone(),
        counts.percent() + "%",
        Units.formatSize(counts.bytesTotal()),
        counts.bytesPerSecond(),
        counts.secondsLeft(),
        counts.failures(),
        residentPercent,
        Objects.toString(pinnedUntil, null),
        runs,
        nodes,
        usage);
  }
}

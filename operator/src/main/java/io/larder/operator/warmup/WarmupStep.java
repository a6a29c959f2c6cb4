package io.larder.operator.warmup;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Condition;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.larder.backend.Backend;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.metrics.Metrics;
import io.larder.cache.Pin;
import io.larder.config.Options;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.WarmupJob;
import io.larder.group.GroupClient;
import io.larder.group.GroupWarmupTarget;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.OperatorContext;
import java.time.Duration;
import java.time.Instant;
import java.util.Optional;

/**
 * One reconciliation of a WarmupJob. It takes the next step from a {@link WarmupState}: it starts
 * or observes a run, or tells the members the new deadline of the pin.
 */
final class WarmupStep {
  /**
   * A repair waits this long for a group to become ready again, because a member that is down for
   * less is likely to come back with its blocks.
   */
  private static final Duration REPAIR_ANYWAY_AFTER = Duration.ofMinutes(10);

  private final OperatorContext operator;
  private final WarmupRuns runs;
  private final Context<WarmupJob> context;
  private final KubernetesClient client;
  private final WarmupJob warmup;
  private final WarmupJob.Spec spec;
  private final Instant now;

  WarmupStep(OperatorContext operator, WarmupRuns runs, Context<WarmupJob> context, Instant now) {
    this.operator = operator;
    this.runs = runs;
    this.context = context;
    this.client = context.getClient();
    this.warmup = context.getPrimaryResource();
    this.spec = warmup.getSpec();
    this.now = now;
  }

  /** Returns the next state, or empty while the progress of the active run is being read. */
  Optional<WarmupState> advance(WarmupState state) {
    Optional<Instant> due = Schedule.next(spec, Instant.parse(state.runs().startTime()));
    int run = state.runs().number();
    runs.deleteJobsExcept(client, warmup, run);
    if (!state.isActive()) {
      return Optional.of(advanceIdle(state, due));
    } else if (spec.suspend()) {
      return Optional.of(state.suspended());
    }
    Optional<Job> job = runs.jobOf(warmup, run);
    if (job.isEmpty()) {
      return Optional.of(state.isRepairing() ? startRepair(state) : start(state));
    }

    return runs.observe(client, warmup, run, job.get(), fileSystemOf(group()))
        .map(outcome -> state.observed(outcome, now));
  }

  private WarmupState advanceIdle(WarmupState state, Optional<Instant> due) {
    Optional<CacheGroup> group = findGroup();
    // Runs never overlap, so a scheduled one waits for the nodes of the last.
    boolean areNodesBusy = state.warm().isComplete() && NodesState.of(warmup).isBusy();
    if (!spec.suspend() && !areNodesBusy && due.filter(time -> !time.isAfter(now)).isPresent()) {
      return state.beginWarm(now);
    } else if (!spec.suspend()
        && group.filter(this::mayRepair).isPresent()
        && state.isRepairDue(spec, group.get().getStatus().membership(), now)) {
      return state.beginRepair(spec);
    }
    Instant deadline = state.deadline(spec).orElse(null);
    Instant pinnedUntil = state.pinnedUntil();
    // A pin that has expired holds no blocks, so it cannot be extended. Only a repair brings it
    // back.
    if (pinnedUntil == null
        || pinnedUntil.equals(deadline)
        || group.isEmpty()
        || (pinnedUntil.isBefore(now) && deadline != null && deadline.isAfter(now))) {
      return state;
    }
    movePin(group.get(), requireNonNullElse(deadline, Instant.EPOCH));
    return state.withPin(deadline);
  }

  private boolean mayRepair(CacheGroup group) {
    return ConditionSpec.unlessReady(group).isEmpty()
        || (group.getStatus() != null
            && group.getStatus().readyMembers() > 0
            && group
                .getStatus()
                .condition(ConditionSpec.READY)
                .map(Condition::getLastTransitionTime)
                .map(Instant::parse)
                .filter(since -> now.isAfter(since.plus(REPAIR_ANYWAY_AFTER)))
                .isPresent());
  }

  /**
   * A repair that cannot start counts as failed. If it stayed active, the pin's deadline and the
   * time to live would never apply.
   */
  private WarmupState startRepair(WarmupState state) {
    try {
      return start(state);
    } catch (LarderException e) {
      return state.observed(RunOutcome.failed(ConditionSpec.broken(e)), now);
    }
  }

  private WarmupState start(WarmupState state) {
    Optional<CacheGroup> group = findGroup();
    // A warm-up waits for the whole group. While a member is missing, its blocks would go to other
    // members, which would have to hand them over when it joins.
    Optional<ConditionSpec> obstacle =
        group.isEmpty()
            ? Optional.of(ConditionSpec.missing("CacheGroup", spec.cacheGroup()))
            : ConditionSpec.unlessReady(group.get()).filter(_ -> !state.isRepairing());
    if (obstacle.isPresent()) {
      return state.observed(
          state.isRepairing()
              ? RunOutcome.failed(obstacle.get())
              : RunOutcome.pending(obstacle.get(), state.warm().counts()),
          now);
    }
    var inputs = new WarmupInputs(client, warmup);
    inputs.checkList();
    if (spec.nodes() != null && !state.isRepairing()) {
      // The user learns of a claim that is unfit for nodes now, and not after the group is warm.
      inputs.checkNodeCaches(group.orElseThrow());
    }
    WarmupState starting = state.starting(spec, group.orElseThrow().getStatus().membership(), now);
    Job job =
        runs.create(
            new WarmupJobModel(
                warmup,
                starting,
                inputs.scope(group.get()),
                fileSystemOf(group.get()),
                operator.installation()),
            context);
    return starting.observed(RunOutcome.of(job, Optional.empty(), Optional.empty()), now);
  }

  /** Deletes the Jobs and releases the pin. Returns false while a pod could still renew the pin. */
  boolean releasePin() {
    runs.deleteJobsExcept(client, warmup, 0);
    if (runs.hasRunningPod(warmup)) {
      return false;
    }
    findGroup()
        .filter(group -> findFileSystem(group).isPresent())
        .ifPresent(group -> movePin(group, Instant.EPOCH));
    return true;
  }

  /**
   * Tells the members the pin's new deadline. This runs on the reconciler's thread, so that it
   * cannot overlap with the start of a run that sets the same pin.
   */
  private void movePin(CacheGroup group, Instant until) {
    Backend backend = operator.backends().of(client, fileSystemOf(group));
    try (var members =
        new GroupClient(
            operator.env(), backend.registry(spec.cacheGroup()), "", Options.NONE, new Metrics())) {
      new GroupWarmupTarget(operator.env(), members, null)
          .movePin(Pin.named(warmup.getMetadata().getUid(), until));
    }
  }

  CacheGroup group() {
    return findGroup().orElseThrow(() -> missing("CacheGroup", spec.cacheGroup()));
  }

  private Optional<CacheGroup> findGroup() {
    return context.getSecondaryResource(CacheGroup.class);
  }

  private Optional<FileSystem> findFileSystem(CacheGroup group) {
    return operator
        .caches()
        .find(FileSystem.class, warmup.getMetadata().getNamespace(), group.getSpec().fileSystem());
  }

  FileSystem fileSystemOf(CacheGroup group) {
    return findFileSystem(group)
        .orElseThrow(() -> missing("FileSystem", group.getSpec().fileSystem()));
  }

  private static LarderException missing(String kind, String name) {
    return new LarderException(Reason.NO_SUCH_ENTRY, ConditionSpec.missing(kind, name).message());
  }
}

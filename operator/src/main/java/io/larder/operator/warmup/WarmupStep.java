package io.larder.operator.warmup;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.WarmupJob;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.UnstartedJobs;
import java.time.Instant;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * One reconciliation of a WarmupJob. It takes the next step from a {@link WarmupState}: it starts
 * or observes a run, or tells the members the new deadline of the pin.
 */
final class WarmupStep {
  private final OperatorContext operator;
  private final WarmupRuns runs;
  private final Context<WarmupJob> context;
  private final KubernetesClient client;
  private final WarmupJob warmup;
  private final WarmupJob.Spec spec;
  private final Instant now;
  private @Nullable ConditionSpec stalled;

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
    Optional<TenantStep> tenant = tenant();
    int run = state.runs().number();
    // A tenant's Job is not kept after its end, since it takes up the tenant's turn.
    runs.deleteJobsExcept(client, warmup, tenant.isPresent() && !state.isActive() ? 0 : run);
    Optional<WarmupState> enforced = tenant.flatMap(step -> step.enforce(state));
    if (enforced.isPresent()) {
      return enforced;
    }
    Optional<Instant> due = Schedule.next(spec, Instant.parse(state.runs().startTime()));
    if (!state.isActive()) {
      return Optional.of(advanceIdle(state, due));
    } else if (spec.suspend()) {
      return Optional.of(state.suspended());
    }
    Optional<Job> job = runs.jobOf(warmup, run);
    if (job.isEmpty()) {
      return Optional.of(state.isRepairing() ? startRepair(state) : start(state));
    }
    var unstarted = new UnstartedJobs(operator, client);
    List<Pod> pods = runs.podsOf(warmup, job.get());
    Optional<WarmupState> replaced =
        tenant.isPresent()
            ? tenant.get().prepare(state, job.get(), pods)
            : Optional.of(state).filter(_ -> unstarted.deleteIfOutdated(warmup, job.get(), pods));
    if (replaced.isPresent()) {
      return replaced;
    }
    Optional<ConditionSpec> obstacle = unstarted.obstacleOf(job.get(), pods);
    if (obstacle.isPresent()) {
      return Optional.of(waitFor(obstacle.get(), state));
    }
    return runs.observe(client, warmup, run, job.get(), fileSystemOf(group()))
        .map(outcome -> state.observed(outcome, now));
  }

  private Optional<TenantStep> tenant() {
    return warmup.belongsToTenant()
        ? Optional.of(new TenantStep(operator, runs, this, context, now))
        : Optional.empty();
  }

  /** Returns what kept a repair from running in the last {@link #advance}, if anything did. */
  @Nullable ConditionSpec stalled() {
    return stalled;
  }

  /**
   * A repair that has no pod says nothing about the data, so it closes no gate: the pods that wait
   * there may be the ones that fill the quota. It is given up when its pin is no longer wanted.
   */
  private WarmupState waitFor(ConditionSpec obstacle, WarmupState state) {
    if (!state.isRepairing()) {
      return state.observed(RunOutcome.pending(obstacle, state.warm().counts()), now);
    } else if (state.deadline(spec).filter(now::isBefore).isEmpty()) {
      return state.suspended();
    }
    stalled = obstacle.asStalled();
    return state;
  }

  private WarmupState advanceIdle(WarmupState state, Optional<Instant> due) {
    Optional<CacheGroup> group = findGroup();
    GroupPins pins = runs.pins();
    // Runs never overlap, so a scheduled one waits for the nodes of the last.
    boolean areNodesBusy = state.warm().isComplete() && NodesState.of(warmup).isBusy();
    if (!spec.suspend() && !areNodesBusy && due.filter(time -> !time.isAfter(now)).isPresent()) {
      return pins.stop(warmup) ? state.beginWarm(now) : state;
    } else if (!spec.suspend()
        && group.filter(found -> GroupReadiness.mayRepair(found, now)).isPresent()
        && state.isRepairDue(spec, group.get().getStatus().membership(), now)
        && tenant().map(TenantStep::mayRepair).orElse(true)) {
      return pins.stop(warmup) ? state.beginRepair(spec) : state;
    }
    Instant deadline = state.deadline(spec).orElse(null);
    Instant pinnedUntil = state.pinnedUntil();
    // A pin that has expired holds no blocks, so it cannot be extended. Only a repair brings it
    // back.
    if (pinnedUntil == null
        || pinnedUntil.equals(deadline)
        || group.isEmpty()
        || (pinnedUntil.isBefore(now) && deadline != null && deadline.isAfter(now))) {
      var _ = pins.stop(warmup);
      return state;
    }
    Instant until = requireNonNullElse(deadline, Instant.EPOCH);
    return pins.move(client, warmup, fileSystemOf(group.get()), until)
        ? state.withPin(deadline)
        : state;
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
    Optional<TenantStep> tenant = tenant();
    tenant.ifPresent(step -> step.checkSettings(state.isRepairing()));
    Optional<CacheGroup> group = findGroup();
    Optional<ConditionSpec> obstacle =
        group.isEmpty()
            ? Optional.of(ConditionSpec.missing("CacheGroup", spec.cacheGroup()))
            : state.isRepairing() ? Optional.empty() : obstacleToWarmup(group.get());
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
    if (tenant.isPresent()) {
      return tenant.get().start(state, group.orElseThrow());
    }
    WarmupState starting = state.starting(spec, group.orElseThrow().getStatus().membership(), now);
    Job job =
        runs.create(
            new WarmupJobModel(
                    warmup,
                    starting,
                    inputs.scope(group.get(), _ -> {}),
                    fileSystemOf(group.get()),
                    operator.installation())
                .job(),
            context);
    return starting.observed(RunOutcome.of(job, Optional.empty(), Optional.empty()), now);
  }

  private Optional<ConditionSpec> obstacleToWarmup(CacheGroup group) {
    return runs.readiness()
        .obstacleToWarmup(group, findFileSystem(group), now)
        .or(
            () ->
                runs.binder()
                    .bind(
                        context,
                        spec.claim(),
                        WarmupJobModel.podSettings(warmup, operator.installation())));
  }

  /**
   * Deletes the Jobs and releases the pin. Returns false until no pod could renew it, and it is
   * gone.
   */
  boolean releasePin() {
    runs.deleteJobsExcept(client, warmup, 0);
    if (runs.hasRunningPod(warmup)) {
      return false;
    }
    return findGroup()
        .flatMap(this::findFileSystem)
        .map(fileSystem -> runs.pins().move(client, warmup, fileSystem, Instant.EPOCH))
        .orElse(true);
  }

  CacheGroup group() {
    return findGroup().orElseThrow(() -> missing("CacheGroup", spec.cacheGroup()));
  }

  Optional<CacheGroup> findGroup() {
    return context.getSecondaryResource(CacheGroup.class);
  }

  Optional<FileSystem> findFileSystem(CacheGroup group) {
    return operator
        .caches()
        .find(FileSystem.class, warmup.groupNamespace(), group.getSpec().fileSystem());
  }

  FileSystem fileSystemOf(CacheGroup group) {
    return findFileSystem(group)
        .orElseThrow(
            () ->
                missing(
                    "FileSystem",
                    (warmup.belongsToTenant() ? warmup.groupNamespace() + "/" : "")
                        + group.getSpec().fileSystem()));
  }

  private static LarderException missing(String kind, String name) {
    return new LarderException(Reason.NO_SUCH_ENTRY, ConditionSpec.missing(kind, name).message());
  }
}

package io.larder.operator.warmup;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.WarmupJob;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.Jobs;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.SharedFileSystems;
import io.larder.operator.common.UnstartedJobs;
import io.larder.warmup.PinQuota;
import java.time.Instant;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The part of one reconciliation that applies only to a tenant's WarmupJob. It starts a run when
 * the grants allow it and its turn has come, and ends a pin that they no longer allow.
 */
final class TenantStep {
  private static final Logger LOG = LoggerFactory.getLogger(TenantStep.class);

  /** A cache keeps only a few thousand pins, however small they are. */
  private static final int MAX_PINS = 256;

  private final OperatorContext operator;
  private final WarmupRuns runs;
  private final WarmupStep step;
  private final Context<WarmupJob> context;
  private final KubernetesClient client;
  private final WarmupJob warmup;
  private final String namespace;
  private final SharedFileSystems shared;
  private final WarmupInputs inputs;
  private final Instant now;

  TenantStep(
      OperatorContext operator,
      WarmupRuns runs,
      WarmupStep step,
      Context<WarmupJob> context,
      Instant now) {
    this.operator = operator;
    this.runs = runs;
    this.step = step;
    this.context = context;
    this.client = context.getClient();
    this.warmup = context.getPrimaryResource();
    this.namespace = warmup.getMetadata().getNamespace();
    this.shared = new SharedFileSystems(operator.caches(), namespace);
    this.inputs = new WarmupInputs(client, warmup);
    this.now = now;
  }

  private Optional<TenantGrants> findGrants() {
    return step.findGroup()
        .flatMap(shared::fileSystemOf)
        .map(found -> new TenantGrants(warmup, found));
  }

  /**
   * Ends the run and the pin if they may not go on, and then returns the next state. This does not
   * wait for a repair, which the tenant could suspend, put off or make fail.
   */
  Optional<WarmupState> enforce(WarmupState state) {
    WarmupJob.GrantUsage usage = WarmupState.usageOf(warmup);
    boolean hasJob = state.isActive() && runs.jobOf(warmup, state.runs().number()).isPresent();
    Instant pinnedUntil = state.pinnedUntil();
    if (!hasJob && pinnedUntil == null && usage.equals(WarmupJob.GrantUsage.NONE)) {
      return Optional.empty();
    }
    Optional<LarderException> refusal =
        findGrants()
            .flatMap(grants -> grants.withdrawalOf(usage).or(() -> excessOf(usage, grants)));
    // A pin of unknown size would keep the namespace's other WarmupJobs from being counted.
    boolean isUncounted = !hasJob && usage.pinning();
    boolean hasExpired = !hasJob && pinnedUntil != null && !pinnedUntil.isAfter(now);
    if (refusal.isEmpty() && !isUncounted && !hasExpired) {
      return Optional.empty();
    }
    return Optional.of(
        step.releasePin()
            ? state.released(refusal.map(ConditionSpec::broken).orElse(null), now)
            : state);
  }

  /** If the owner lowers the limit, the newest pins end until the rest fit. */
  private Optional<LarderException> excessOf(WarmupJob.GrantUsage usage, TenantGrants grants) {
    OptionalLong limit = grants.permissions().maxPinnedBytes();
    if (limit.isEmpty() || usage.pinnedBytes() == 0) {
      return Optional.empty();
    }
    long olderBytes = onFileSystem(cachedSiblings().older(), grants.fileSystem()).pinnedBytes();
    return olderBytes + usage.pinnedBytes() > limit.getAsLong()
        ? Optional.of(
            PinQuota.refusal(namespace, limit.getAsLong(), olderBytes, usage.pinnedBytes()))
        : Optional.empty();
  }

  /** Fails unless the namespace may run this warm-up. It leaves a missing group to the caller. */
  void checkSettings(boolean isRepair) {
    shared.checkAnyOf(warmup.groupNamespace());
    findGrants().ifPresent(grants -> grants.checkSettings(isRepair));
  }

  /**
   * A repair that would only wait does not begin, so that the pin's deadline can still be moved.
   */
  boolean mayRepair() {
    return findGrants().filter(grants -> grants.permissions().mayUse()).isPresent()
        && cachedSiblings().running(runs.tenantJobs(warmup)).isEmpty();
  }

  /** As in the group's own queue, a warm-up pauses for one with a higher priority. */
  private boolean mustYield(WarmupState state) {
    return !state.isRepairing()
        && cachedSiblings()
            .ahead()
            .filter(other -> other.getSpec().priority() > warmup.getSpec().priority())
            .isPresent();
  }

  /** Creates the Job of the run that is due, or says which other WarmupJob it waits for. */
  WarmupState start(WarmupState state, CacheGroup group) {
    var grants = new TenantGrants(warmup, step.fileSystemOf(group));
    WarmupJobModel.Scope scope = inputs.scope(group, grants.permissions()::checkDataset);
    if (scope.dataset() == null) {
      grants.checkPaths(scope.subdir());
    }

    TenantSiblings cached = cachedSiblings();
    Optional<WarmupJob> first =
        cached
            .running(runs.tenantJobs(warmup))
            .or(() -> cached.ahead().filter(_ -> !state.isRepairing()));
    if (first.isPresent()) {
      return waitFor(first.get(), state);
    } else if (!runs.pins().stop(warmup)) {
      return state;
    }
    // The caches may lack a Job or a status that another thread has just written.
    synchronized (runs.lockOf(namespace)) {
      List<Job> jobs =
          client
              .batch()
              .v1()
              .jobs()
              .inNamespace(warmup.groupNamespace())
              .withLabels(TenantJobModel.tenantLabel(warmup))
              .list()
              .getItems();
      var siblings =
          TenantSiblings.among(
              client.resources(WarmupJob.class).inNamespace(namespace).list().getItems().stream(),
              warmup);
      jobs.stream().filter(siblings::isOrphan).forEach(job -> client.resource(job).delete());
      return siblings
          .running(jobs)
          .map(other -> waitFor(other, state))
          .orElseGet(
              () ->
                  createJob(
                      state, group, grants, scope, onFileSystem(siblings, grants.fileSystem())));
    }
  }

  private WarmupState waitFor(WarmupJob other, WarmupState state) {
    var cause =
        ConditionSpec.waiting(
            TenantSiblings.WAITING,
            "this namespace runs one warm-up at a time in '%s', and the WarmupJob '%s' goes first"
                .formatted(warmup.groupNamespace(), other.getMetadata().getName()));
    return state.isRepairing()
        ? state.suspended()
        : state.observed(RunOutcome.queued(cause, state.warm().counts()), now);
  }

  private WarmupState createJob(
      WarmupState state,
      CacheGroup group,
      TenantGrants grants,
      WarmupJobModel.Scope scope,
      TenantSiblings siblings) {
    boolean pins = WarmupState.pinOf(warmup.getSpec()).isPresent() || state.isRepairing();
    if (pins && !grants.permissions().isUnrestricted() && siblings.pinCount() >= MAX_PINS) {
      throw new LarderException(
          Reason.QUOTA_EXCEEDED,
          "the namespace '%s' has %d pins, which is the most that it may have"
              .formatted(namespace, MAX_PINS));
    }
    WarmupState starting =
        state
            .starting(warmup.getSpec(), group.getStatus().membership(), now)
            .withUsage(
                new WarmupJob.GrantUsage(
                    WarmupState.usageOf(warmup).pinnedBytes(),
                    pins,
                    scope.dataset() != null ? List.of() : grants.permissions().readablePaths(),
                    scope.dataset()));
    var run =
        new WarmupJobModel(warmup, starting, scope, grants.fileSystem(), operator.installation());
    Job job = runs.create(new TenantJobModel(run, group, siblings.pinnedBytes()).job(), context);
    try {
      copyList(job);
    } catch (KubernetesClientException | LarderException e) {
      // The status must record the Job. The next reconciliation tries again, and shows the cause.
      LOG.debug(
          "cannot copy the list of {}: {}",
          job.getMetadata().getName(),
          ConditionSpec.broken(e).message());
    }
    return starting.observed(RunOutcome.of(job, Optional.empty(), Optional.empty()), now);
  }

  /**
   * Gives a Job whose pod has not started its list, or replaces it if it is out of date or must
   * yield. Returns the next state if the Job is given up.
   */
  Optional<WarmupState> prepare(WarmupState state, Job job, List<Pod> pods) {
    String generation = TenantJobModel.generationOf(warmup, step.fileSystemOf(step.group()));
    if (new UnstartedJobs(operator, client).deleteIfOutdated(generation, job, pods)) {
      // Without a pod, it has added nothing to the pin.
      WarmupJob.GrantUsage usage = WarmupState.usageOf(warmup);
      return Optional.of(
          state
              .renumbered()
              .withUsage(
                  new WarmupJob.GrantUsage(
                      usage.pinnedBytes(),
                      usage.pinning() && !pods.isEmpty(),
                      usage.paths(),
                      usage.dataset())));
    } else if (!Jobs.hasEnded(job) && mustYield(state)) {
      return Optional.of(state.renumbered());
    } else if (!Jobs.hasEnded(job)
        && pods.stream().allMatch(pod -> "Pending".equals(pod.getStatus().getPhase()))) {
      copyList(job);
    }
    return Optional.empty();
  }

  /** A pod can mount only a ConfigMap of its own namespace. */
  private void copyList(Job job) {
    WarmupJob.PathsFrom list = warmup.getSpec().pathsFrom();
    if (list != null
        && client
                .configMaps()
                .inNamespace(warmup.groupNamespace())
                .withName(job.getMetadata().getName())
                .get()
            == null) {
      client.resource(TenantJobModel.listFor(job, inputs.configMapOf(list), list.key())).create();
    }
  }

  /** Unlike a listing of the cache, a look-up sees a status that was only just written. */
  private TenantSiblings cachedSiblings() {
    return TenantSiblings.among(
        operator
            .caches()
            .all(WarmupJob.class)
            .filter(other -> other.getMetadata().getNamespace().equals(namespace))
            .flatMap(
                other ->
                    operator
                        .caches()
                        .find(WarmupJob.class, namespace, other.getMetadata().getName())
                        .stream()),
        warmup);
  }

  /** The limit applies to the pins in all groups of one FileSystem. */
  private TenantSiblings onFileSystem(TenantSiblings siblings, FileSystem fileSystem) {
    String name = fileSystem.getMetadata().getName();
    return siblings.filter(
        other ->
            shared
                .groupOf(other)
                .filter(group -> group.getSpec().fileSystem().equals(name))
                .isPresent());
  }
}

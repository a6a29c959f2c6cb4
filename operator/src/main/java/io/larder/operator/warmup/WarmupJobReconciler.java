package io.larder.operator.warmup;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Condition;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.javaoperatorsdk.operator.api.config.informer.InformerEventSourceConfiguration;
import io.javaoperatorsdk.operator.api.reconciler.Cleaner;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.javaoperatorsdk.operator.api.reconciler.ControllerConfiguration;
import io.javaoperatorsdk.operator.api.reconciler.DeleteControl;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.api.reconciler.MaxReconciliationInterval;
import io.javaoperatorsdk.operator.api.reconciler.Reconciler;
import io.javaoperatorsdk.operator.api.reconciler.UpdateControl;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.javaoperatorsdk.operator.processing.event.source.informer.InformerEventSource;
import io.larder.backend.Backend;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.cache.Pin;
import io.larder.config.Options;
import io.larder.crds.Api;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.PodTrouble;
import io.larder.crds.WarmupJob;
import io.larder.group.GroupClient;
import io.larder.group.GroupWarmupTarget;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.References;
import java.time.Duration;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.TimeUnit;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Runs a WarmupJob's Jobs, one at a time, and keeps its pin. */
@ControllerConfiguration(
    finalizerName = Api.GROUP + "/release-pin",
    maxReconciliationInterval =
        @MaxReconciliationInterval(
            interval = OperatorContext.RETRY_SECONDS,
            timeUnit = TimeUnit.SECONDS))
public final class WarmupJobReconciler implements Reconciler<WarmupJob>, Cleaner<WarmupJob> {
  private static final Logger LOG = LoggerFactory.getLogger(WarmupJobReconciler.class);
  private static final Duration RECHECK_ACTIVE = Duration.ofSeconds(2);
  private static final Duration RECHECK_IDLE = Duration.ofSeconds(10);

  /** A member that is away for less is likely to come back with its blocks. */
  private static final Duration REPAIR_ANYWAY_AFTER = Duration.ofMinutes(10);

  /** After this a deletion goes ahead, and the pin runs out by itself. */
  private static final Duration RELEASE_TIMEOUT = Duration.ofMinutes(2);

  private final Environment env;
  private final OperatorContext shared;

  public WarmupJobReconciler(Environment env, OperatorContext shared) {
    this.env = env;
    this.shared = shared;
  }

  @Override
  public List<EventSource<?, WarmupJob>> prepareEventSources(
      EventSourceContext<WarmupJob> context) {
    shared.watches().add(context);
    var jobs =
        InformerEventSourceConfiguration.from(Job.class, WarmupJob.class)
            .withLabelSelector(Api.MANAGED)
            .build();
    return List.of(
        new InformerEventSource<>(jobs, context),
        References.watch(context, CacheGroup.class, warmup -> warmup.getSpec().cacheGroup()));
  }

  @Override
  public UpdateControl<WarmupJob> reconcile(WarmupJob warmup, Context<WarmupJob> context) {
    Instant now = env.now().truncatedTo(ChronoUnit.SECONDS);
    WarmupState before = WarmupState.of(warmup, now);
    if (before.hasOutlived(warmup.getSpec(), now)) {
      context.getClient().resource(warmup).delete();
      return UpdateControl.noUpdate();
    }
    var step = new Step(warmup, context, now);
    WarmupState next = before;
    ConditionSpec trouble = null;
    try {
      next = warmup.getStatus() == null ? before : step.from(before);
    } catch (RuntimeException e) {
      ConditionSpec why = ConditionSpec.broken(e);
      if (before.isActive() && !before.isRepairing()) {
        next = before.observed(RunOutcome.pending(why, before.warm().counts()), now);
      } else {
        trouble = new ConditionSpec("Stalled", true, why.reason(), why.message(), true);
      }
    }
    WarmupState state = next;
    return shared
        .writer()
        .<WarmupJob.Status, WarmupJob>write(
            context.getClient(),
            warmup,
            Stream.concat(
                    state.verdicts(warmup.getSpec(), now).stream(), Stream.ofNullable(trouble))
                .toList(),
            conditions -> state.status(warmup.getMetadata().getGeneration(), conditions))
        .rescheduleAfter(state.isActive() || before.isActive() ? RECHECK_ACTIVE : RECHECK_IDLE);
  }

  @Override
  public DeleteControl cleanup(WarmupJob warmup, Context<WarmupJob> context) {
    Instant now = env.now();
    var step = new Step(warmup, context, now);
    boolean hasTime =
        now.isBefore(
            Instant.parse(warmup.getMetadata().getDeletionTimestamp()).plus(RELEASE_TIMEOUT));
    try {
      if (warmup.getStatus() == null
          || warmup.getStatus().pinnedUntil() == null
          || step.release()
          || !hasTime) {
        return DeleteControl.defaultDelete();
      }
    } catch (RuntimeException e) {
      LOG.warn(
          "cannot release the pin of {}: {}",
          warmup.getMetadata().getName(),
          ConditionSpec.broken(e).message());
    }
    return hasTime
        ? DeleteControl.noFinalizerRemoval().rescheduleAfter(RECHECK_ACTIVE)
        : DeleteControl.defaultDelete();
  }

  /** One reconciliation. */
  private final class Step {
    private final WarmupJob warmup;
    private final WarmupJob.Spec spec;
    private final Context<WarmupJob> context;
    private final KubernetesClient client;
    private final Instant now;

    Step(WarmupJob warmup, Context<WarmupJob> context, Instant now) {
      this.warmup = warmup;
      this.spec = warmup.getSpec();
      this.context = context;
      this.client = context.getClient();
      this.now = now;
    }

    WarmupState from(WarmupState state) {
      Optional<Instant> due = Schedule.next(spec, Instant.parse(state.runs().startTime()));
      Optional<Job> job = jobOf(state.runs().number());
      if (state.isActive() && spec.suspend()) {
        return state.suspended();
      } else if (state.isActive()) {
        return job.isPresent()
            ? state.observed(observe(state, job.get()), now)
            : state.isRepairing() ? startRepair(state) : start(state);
      }
      Optional<CacheGroup> group = context.getSecondaryResource(CacheGroup.class);
      if (!spec.suspend() && due.filter(time -> !time.isAfter(now)).isPresent()) {
        return state.beginWarm(now);
      } else if (!spec.suspend()
          && group.filter(this::mayRepair).isPresent()
          && state.isRepairDue(spec, group.get().getStatus().membership(), now)) {
        return state.beginRepair(spec);
      }
      Instant deadline = state.deadline(spec).orElse(null);
      Instant told = state.pinnedUntil();
      // A pin that has ended has no blocks, so only a repair brings it back.
      if (told == null
          || told.equals(deadline)
          || group.isEmpty()
          || (told.isBefore(now) && deadline != null && deadline.isAfter(now))) {
        return state;
      }
      movePin(group.get(), requireNonNullElse(deadline, Instant.EPOCH));
      return state.withPin(deadline);
    }

    /** Deletes the Jobs of earlier runs. */
    private Optional<Job> jobOf(int run) {
      String name = WarmupJobModel.jobName(warmup, run);
      Map<Boolean, List<Job>> jobs =
          context
              .getSecondaryResourcesAsStream(Job.class)
              .filter(job -> job.hasOwnerReferenceFor(warmup))
              .collect(Collectors.partitioningBy(job -> job.getMetadata().getName().equals(name)));
      jobs.getOrDefault(false, List.of()).forEach(job -> client.resource(job).delete());
      return jobs.getOrDefault(true, List.of()).stream().findFirst();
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

    /** One that cannot start has failed, so that the pin's deadline and the time to live apply. */
    private WarmupState startRepair(WarmupState state) {
      try {
        return start(state);
      } catch (LarderException e) {
        return state.observed(RunOutcome.failed(ConditionSpec.broken(e)), now);
      }
    }

    private WarmupState start(WarmupState state) {
      Optional<CacheGroup> group = context.getSecondaryResource(CacheGroup.class);
      // With a member missing, blocks would go to owners that must hand them on when it joins.
      Optional<ConditionSpec> blocked =
          group.isEmpty()
              ? Optional.of(ConditionSpec.missing("CacheGroup", spec.cacheGroup()))
              : ConditionSpec.unlessReady(group.get()).filter(_ -> !state.isRepairing());
      if (blocked.isPresent()) {
        return state.observed(
            state.isRepairing()
                ? RunOutcome.failed(blocked.get())
                : RunOutcome.pending(blocked.get(), state.warm().counts()),
            now);
      }
      var inputs = new WarmupInputs(client, warmup);
      inputs.checkList();
      WarmupState starting =
          state.starting(spec, group.orElseThrow().getStatus().membership(), now);
      Job job =
          client
              .resource(
                  new WarmupJobModel(
                          warmup,
                          starting,
                          inputs.subdir(group.get()),
                          fileSystemOf(group.get()),
                          shared.installation())
                      .job())
              .serverSideApply();
      return starting.observed(RunOutcome.of(job, Optional.empty(), Optional.empty()), now);
    }

    private RunOutcome observe(WarmupState state, Job job) {
      CacheGroup group =
          context
              .getSecondaryResource(CacheGroup.class)
              .orElseThrow(() -> missing("CacheGroup", spec.cacheGroup()));
      Backend backend = shared.backends().of(client, fileSystemOf(group));
      List<Pod> own =
          References.pods(client, warmup, WarmupJobModel.labels(warmup)).stream()
              .filter(pod -> pod.hasOwnerReferenceFor(job))
              .toList();
      return RunOutcome.of(
          job,
          backend.progressStore(WarmupJobModel.progressId(warmup, state.runs().number())).read(),
          PodTrouble.among(own));
    }

    /** Returns false while a pod could still renew the pin. */
    boolean release() {
      jobOf(0);
      if (References.pods(client, warmup, WarmupJobModel.labels(warmup)).stream()
          .anyMatch(pod -> "Running".equals(pod.getStatus().getPhase()))) {
        return false;
      }
      context
          .getSecondaryResource(CacheGroup.class)
          .filter(group -> findFileSystem(group).isPresent())
          .ifPresent(group -> movePin(group, Instant.EPOCH));
      return true;
    }

    private void movePin(CacheGroup group, Instant until) {
      Backend backend = shared.backends().of(client, fileSystemOf(group));
      try (var members =
          new GroupClient(
              env, backend.registry(spec.cacheGroup()), "", Options.NONE, new Metrics())) {
        new GroupWarmupTarget(env, members, null)
            .movePin(Pin.named(warmup.getMetadata().getUid(), until));
      }
    }

    private Optional<FileSystem> findFileSystem(CacheGroup group) {
      return Optional.ofNullable(
          client
              .resources(FileSystem.class)
              .inNamespace(warmup.getMetadata().getNamespace())
              .withName(group.getSpec().fileSystem())
              .get());
    }

    private FileSystem fileSystemOf(CacheGroup group) {
      return findFileSystem(group)
          .orElseThrow(() -> missing("FileSystem", group.getSpec().fileSystem()));
    }

    private static LarderException missing(String kind, String name) {
      return new LarderException(Reason.NO_SUCH_ENTRY, ConditionSpec.missing(kind, name).message());
    }
  }
}

package io.larder.operator.restore;

import static java.util.Objects.requireNonNull;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.javaoperatorsdk.operator.api.reconciler.ControllerConfiguration;
import io.javaoperatorsdk.operator.api.reconciler.ErrorStatusUpdateControl;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.api.reconciler.Reconciler;
import io.javaoperatorsdk.operator.api.reconciler.UpdateControl;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.larder.crds.Events;
import io.larder.crds.FileSystem;
import io.larder.crds.Restore;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.Informers;
import io.larder.operator.common.Jobs;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.OwnedDependent;
import io.larder.operator.common.PodCache;
import io.larder.operator.common.ProbeEventSource;
import io.larder.operator.common.UnstartedJobs;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;

/**
 * Reconciles a Restore: it chooses the backup, runs one Job, and reports what that has found.
 *
 * <p>The volume decides whether a Restore is done, and not the Job. The record of it is stored
 * there, so it is right even if the pod was killed before it could say so.
 */
@ControllerConfiguration
public final class RestoreReconciler implements Reconciler<Restore> {
  private static final Duration PROBE_INTERVAL = Duration.ofSeconds(15);

  /**
   * How soon to look again at an obstacle that no informer watches, such as a pod that is refused.
   */
  private static final Duration RECHECK_INTERVAL = Duration.ofSeconds(5);

  private static final Comparator<Restore> OLDEST_FIRST =
      Comparator.comparing((Restore restore) -> restore.getMetadata().getCreationTimestamp())
          .thenComparing(restore -> restore.getMetadata().getName());

  private final OperatorContext operator;
  private final OwnedDependent<Job, Restore> jobs;
  private final PodCache<Restore> pods;
  private final ProbeEventSource<RestoreProbe.Result, Restore> probes;

  public RestoreReconciler(OperatorContext operator) {
    String selector = Informers.selectorOf(RestoreJobModel.COMPONENT);
    this.operator = operator;
    jobs = new OwnedDependent<>(operator.env(), Job.class, selector, RestoreJobModel::labels);
    pods = new PodCache<>(operator.installation().namespaces(), selector, RestoreJobModel::labels);
    probes =
        new ProbeEventSource<>(operator, RestoreProbe.Result.class, PROBE_INTERVAL, _ -> false);
  }

  @Override
  public List<EventSource<?, Restore>> prepareEventSources(EventSourceContext<Restore> context) {
    operator.caches().register(context);
    var sources = new ArrayList<>(pods.eventSources(context));
    sources.addAll(
        List.of(
            jobs.initEventSource(context),
            probes,
            Informers.referencedBy(
                context, FileSystem.class, restore -> restore.getSpec().fileSystem())));
    return sources;
  }

  @Override
  public UpdateControl<Restore> reconcile(Restore restore, Context<Restore> context) {
    UpdateControl<Restore> done = UpdateControl.noUpdate();
    if (RestoreState.hasEnded(restore)) {
      probes.reset(restore);
      return done;
    }
    Optional<RestoreState> next;
    try {
      next = advance(restore, context);
    } catch (RuntimeException e) {
      next = Optional.of(RestoreState.waiting(restore, ConditionSpec.brokenOrRethrow(e)));
    }
    next.ifPresent(state -> report(context, state));
    return done.rescheduleAfter(RECHECK_INTERVAL);
  }

  /** Returns the next state, or empty while the volume is being read. */
  private Optional<RestoreState> advance(Restore restore, Context<Restore> context) {
    FileSystem fileSystem = context.getSecondaryResource(FileSystem.class).orElse(null);
    if (fileSystem == null) {
      return Optional.of(
          RestoreState.waiting(
              restore, ConditionSpec.missing("FileSystem", restore.getSpec().fileSystem())));
    }
    Job job = jobs.cached(restore, RestoreJobModel.jobName(restore)).orElse(null);
    List<Pod> jobPods =
        pods.podsOf(restore).stream()
            .filter(pod -> job != null && pod.hasOwnerReferenceFor(job))
            .toList();
    var unstarted = new UnstartedJobs(operator, context.getClient());
    Optional<ConditionSpec> obstacle =
        job == null ? earlierRestore(restore) : unstarted.obstacleOf(job, jobPods);
    if (job != null && unstarted.deleteIfOutdated(restore, job, jobPods)) {
      return Optional.empty();
    } else if (obstacle.isPresent()) {
      probes.reset(restore);
      return obstacle.map(cause -> RestoreState.waiting(restore, cause));
    }
    var probe = new RestoreProbe(operator, context.getClient(), restore, fileSystem);
    // The volume is read again when the Job ends, so that an older answer is not taken for a
    // failure.
    Object input =
        job == null ? List.of() : List.of(job.getMetadata().getUid(), Jobs.hasEnded(job));
    return probes
        .latest(
            restore,
            input,
            _ -> job == null ? probe.prepare() : probe.findOutcome(Jobs.hasEnded(job)))
        .map(
            result ->
                switch (result) {
                  case RestoreProbe.Refused(var reason, var message) ->
                      RestoreState.failed(restore, reason, message);
                  case RestoreProbe.Startable(var model) ->
                      RestoreState.started(
                          jobs.apply(
                              model.job(restore, fileSystem, operator.installation()), context),
                          model.backup());
                  case RestoreProbe.Unfinished() ->
                      RestoreState.unfinished(restore, requireNonNull(job), jobPods);
                  case RestoreProbe.Done found ->
                      RestoreState.completed(
                          restore,
                          found,
                          job == null
                              && RestoreState.phaseOf(restore).equals(RestoreState.PENDING));
                });
  }

  /**
   * The Restores of one FileSystem take turns. Two loads would each keep ending the other, so of
   * two that are both pending, only the older may start.
   */
  private Optional<ConditionSpec> earlierRestore(Restore restore) {
    return operator
        .caches()
        .all(Restore.class)
        .filter(_ -> RestoreState.phaseOf(restore).equals(RestoreState.PENDING))
        .filter(
            other ->
                other.getMetadata().getNamespace().equals(restore.getMetadata().getNamespace())
                    && other.getSpec().fileSystem().equals(restore.getSpec().fileSystem())
                    && !other.getMetadata().getName().equals(restore.getMetadata().getName())
                    && !RestoreState.hasEnded(other))
        .filter(
            other ->
                restore.restoresWholeVolume()
                    ? other.restoresWholeVolume()
                        && (isRunning(other) || OLDEST_FIRST.compare(other, restore) < 0)
                    : isRunning(other))
        .findFirst()
        .map(
            other ->
                ConditionSpec.waiting(
                    "Queued", "it waits for the Restore '" + other.getMetadata().getName() + "'"));
  }

  private static boolean isRunning(Restore restore) {
    return RestoreState.phaseOf(restore).equals(RestoreState.RUNNING);
  }

  private void report(Context<Restore> context, RestoreState state) {
    long generation = context.getPrimaryResource().getMetadata().getGeneration();
    operator
        .statusWriter()
        .<Restore.Status, Restore>write(
            context, state.conditions(), conditions -> state.status(generation, conditions));
    if (state.done() != null) {
      var events = new Events(context.getClient(), "larder-operator", null);
      String message =
          "the volume was restored from "
              + state.backup()
              + ", which does not have this claim's directory; delete the claim and create it"
              + " again";
      state.done().claims().lost().stream()
          .flatMap(lost -> lost.claim().stream())
          .map(
              claim ->
                  Events.reference(
                      "v1",
                      "PersistentVolumeClaim",
                      claim.getNamespace(),
                      claim.getName(),
                      claim.getUid()))
          .forEach(
              claim -> events.record(operator.env().now(), claim, true, "DirectoryLost", message));
    }
  }

  @Override
  public ErrorStatusUpdateControl<Restore> updateErrorStatus(
      Restore restore, Context<Restore> context, Exception error) {
    RestoreState state = RestoreState.waiting(restore, ConditionSpec.broken(error));
    return operator
        .statusWriter()
        .<Restore.Status, Restore>showError(
            context,
            error,
            conditions -> state.status(restore.getMetadata().getGeneration(), conditions));
  }
}

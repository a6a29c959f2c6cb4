package io.larder.operator.dataset;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.javaoperatorsdk.operator.api.reconciler.Cleaner;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.javaoperatorsdk.operator.api.reconciler.ControllerConfiguration;
import io.javaoperatorsdk.operator.api.reconciler.DeleteControl;
import io.javaoperatorsdk.operator.api.reconciler.ErrorStatusUpdateControl;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.api.reconciler.Reconciler;
import io.javaoperatorsdk.operator.api.reconciler.UpdateControl;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.crds.Api;
import io.larder.crds.Dataset;
import io.larder.crds.FileSystem;
import io.larder.operator.common.ClaimBinder;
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
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;

/**
 * Reconciles a Dataset: it runs one Job until the image exists, and from then on checks that the
 * image is still there. Its finalizer delays a deletion until nothing uses the Dataset.
 *
 * <p>The volume decides whether a Dataset is sealed, and not the Job. An image is published
 * atomically, so it is complete even if the pod was killed before it could say so.
 */
@ControllerConfiguration(finalizerName = Api.GROUP + "/in-use")
public final class DatasetReconciler implements Reconciler<Dataset>, Cleaner<Dataset> {
  private static final Duration PROBE_INTERVAL = Duration.ofMinutes(1);

  /** How soon to look again at an obstacle that no informer watches, such as a PersistentVolume. */
  private static final Duration RECHECK_INTERVAL = Duration.ofSeconds(5);

  private final OperatorContext operator;
  private final OwnedDependent<Job, Dataset> jobs;
  private final PodCache<Dataset> pods;
  private final ClaimBinder<Dataset> binder;
  private final ProbeEventSource<DatasetProbe.Result, Dataset> probes;

  public DatasetReconciler(OperatorContext operator) {
    String selector = Informers.selectorOf(SealJobModel.COMPONENT);
    this.operator = operator;
    jobs = new OwnedDependent<>(operator.env(), Job.class, selector, SealJobModel::labels);
    pods = new PodCache<>(operator.installation().namespaces(), selector, SealJobModel::labels);
    binder = new ClaimBinder<>(operator, jobs, pods, SealJobModel::labels);
    probes =
        new ProbeEventSource<>(operator, DatasetProbe.Result.class, PROBE_INTERVAL, _ -> false);
  }

  @Override
  public List<EventSource<?, Dataset>> prepareEventSources(EventSourceContext<Dataset> context) {
    operator.caches().register(context);
    var sources = new ArrayList<>(pods.eventSources(context));
    sources.add(jobs.initEventSource(context));
    sources.add(probes);
    sources.add(
        Informers.referencedBy(
            context, FileSystem.class, dataset -> dataset.getSpec().fileSystem()));
    return sources;
  }

  @Override
  public UpdateControl<Dataset> reconcile(Dataset dataset, Context<Dataset> context) {
    reconcileAndReport(context, List.of());
    UpdateControl<Dataset> done = UpdateControl.noUpdate();
    // No informer tells that a claim has been bound, or that a pod was refused.
    return DatasetState.of(dataset).isUnfinished() ? done.rescheduleAfter(RECHECK_INTERVAL) : done;
  }

  private void reconcileAndReport(Context<Dataset> context, List<ConditionSpec> others) {
    DatasetState before = DatasetState.of(context.getPrimaryResource());
    try {
      Optional<DatasetState> next = advance(context, before);
      if (next.isPresent() || !others.isEmpty()) {
        report(context, next.orElse(before), others);
      }
    } catch (RuntimeException e) {
      ConditionSpec cause = ConditionSpec.brokenOrRethrow(e);
      if (before.image() == null) {
        report(context, before.pending(cause), others);
      } else {
        // An outage says nothing about the image, so the Dataset stays as it was.
        report(
            context, before, Stream.concat(others.stream(), Stream.of(cause.asStalled())).toList());
      }
    }
  }

  /** Returns the next state, or empty while the volume is being read. */
  private Optional<DatasetState> advance(Context<Dataset> context, DatasetState state) {
    Dataset dataset = context.getPrimaryResource();
    Dataset.Spec spec = dataset.getSpec();
    FileSystem fileSystem = fileSystemOf(context);
    var probe = new DatasetProbe(operator, context.getClient(), dataset, fileSystem);
    Optional<Job> job = jobs.cached(dataset, SealJobModel.jobName(dataset));
    var unstarted = new UnstartedJobs(operator, context.getClient());
    if (state.image() != null) {
      deleteJobs(context);
    } else if (job.isEmpty()) {
      Optional<ConditionSpec> obstacle =
          ConditionSpec.unlessReady(fileSystem)
              .or(() -> binder.bind(context, spec.claim(), spec.podSettings()));
      if (obstacle.isPresent()) {
        probes.reset(dataset);
        return obstacle.map(state::pending);
      }
    } else if (unstarted.deleteIfOutdated(dataset, job.get(), podsOf(dataset, job.get()))) {
      return Optional.of(state);
    }
    boolean needsSeal = state.image() == null && spec.image() == null;
    // The volume is read again when the Job ends, so that an older answer is not taken for a loss.
    Object input =
        List.of(
            needsSeal,
            job.map(found -> List.of(found.getMetadata().getUid(), Jobs.hasEnded(found))));
    return probes
        .latest(
            dataset,
            input,
            _ -> needsSeal && job.isEmpty() ? probe.prepareSeal() : probe.findImage())
        .map(
            result ->
                switch (result) {
                  case DatasetProbe.Found(var image) -> state.found(image);
                  case DatasetProbe.Sealable(var source, var baseImage) -> {
                    var model =
                        new SealJobModel(
                            dataset, source, baseImage, fileSystem, operator.installation());
                    yield state
                        .withSource(source)
                        .sealing(jobs.apply(model.job(), context), List.of());
                  }
                  case DatasetProbe.Absent() ->
                      job.filter(_ -> needsSeal)
                          .map(found -> sealing(state, found, podsOf(dataset, found), unstarted))
                          .orElseGet(
                              () ->
                                  state.missing(
                                      requireNonNullElse(
                                          spec.image(), SealJobModel.imagePath(dataset))));
                });
  }

  private static DatasetState sealing(
      DatasetState state, Job job, List<Pod> jobPods, UnstartedJobs unstarted) {
    return unstarted
        .obstacleOf(job, jobPods)
        .map(state::pending)
        .orElseGet(() -> state.sealing(job, jobPods));
  }

  private List<Pod> podsOf(Dataset dataset, Job job) {
    return pods.podsOf(dataset).stream().filter(pod -> pod.hasOwnerReferenceFor(job)).toList();
  }

  private static FileSystem fileSystemOf(Context<Dataset> context) {
    String name = context.getPrimaryResource().getSpec().fileSystem();
    return context
        .getSecondaryResource(FileSystem.class)
        .orElseThrow(
            () ->
                new LarderException(
                    Reason.NO_SUCH_ENTRY, ConditionSpec.missing("FileSystem", name).message()));
  }

  private void deleteJobs(Context<Dataset> context) {
    jobs.list(context.getPrimaryResource())
        .forEach(job -> context.getClient().resource(job).delete());
  }

  private void report(Context<Dataset> context, DatasetState state, List<ConditionSpec> others) {
    long generation = context.getPrimaryResource().getMetadata().getGeneration();
    operator
        .statusWriter()
        .<Dataset.Status, Dataset>write(
            context,
            Stream.concat(Stream.of(state.ready()), others.stream()).toList(),
            conditions -> state.status(generation, conditions));
  }

  @Override
  public ErrorStatusUpdateControl<Dataset> updateErrorStatus(
      Dataset dataset, Context<Dataset> context, Exception error) {
    return operator
        .statusWriter()
        .<Dataset.Status, Dataset>showError(
            context,
            error,
            conditions ->
                DatasetState.of(dataset).status(dataset.getMetadata().getGeneration(), conditions));
  }

  /** While a deletion waits for its users, the Dataset is reconciled as usual. */
  @Override
  public DeleteControl cleanup(Dataset dataset, Context<Dataset> context) {
    List<String> users = new DatasetUsers(context.getClient(), dataset).list();
    if (!users.isEmpty()) {
      reconcileAndReport(context, List.of(ConditionSpec.inUse(users)));
    } else if (stopSeal(context) && cleanUpVolume(context)) {
      return DeleteControl.defaultDelete();
    }
    return DeleteControl.noFinalizerRemoval().rescheduleAfter(RECHECK_INTERVAL);
  }

  /** Deletes the Job, and returns false while a pod could still write to the volume. */
  private boolean stopSeal(Context<Dataset> context) {
    deleteJobs(context);
    return pods.podsOf(context.getPrimaryResource()).stream()
        .allMatch(pod -> List.of("Succeeded", "Failed").contains(pod.getStatus().getPhase()));
  }

  /** Returns whether the volume needs no more work. */
  private boolean cleanUpVolume(Context<Dataset> context) {
    Dataset dataset = context.getPrimaryResource();
    DatasetState state = DatasetState.of(dataset);
    boolean deletesImage = dataset.getSpec().deletionPolicy() == Dataset.DeletionPolicy.DELETE;
    if (dataset.getSpec().image() != null
        || state.source() == null
        || (state.image() != null && !deletesImage)) {
      return true;
    }
    try {
      var probe = new DatasetProbe(operator, context.getClient(), dataset, fileSystemOf(context));
      return probes
          .latest(dataset, dataset.getSpec().deletionPolicy(), _ -> probe.cleanUp())
          .isPresent();
    } catch (LarderException e) {
      // Without its FileSystem or its Secret, as when the namespace is being deleted, the volume
      // will never be reached again.
      if (deletesImage
          && e.reason() != Reason.SECRET_MISSING
          && context.getSecondaryResource(FileSystem.class).isPresent()) {
        String message =
            "cannot delete the image: "
                + e.getMessage()
                + "; to leave it in the volume, set deletionPolicy: Retain";
        report(
            context,
            state,
            List.of(ConditionSpec.broken(e.reason().camelCase(), message).asStalled()));
        return false;
      }
      String message =
          "what was written for "
              + SealJobModel.imagePath(dataset)
              + " stays in the volume: "
              + e.getMessage();
      operator
          .statusWriter()
          .recordEvent(context.getClient(), dataset, ConditionSpec.broken("ImageLeft", message));
      return true;
    }
  }
}

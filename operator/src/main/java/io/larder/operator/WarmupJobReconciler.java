package io.larder.operator;

import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.javaoperatorsdk.operator.api.config.informer.InformerEventSourceConfiguration;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.javaoperatorsdk.operator.api.reconciler.ControllerConfiguration;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.api.reconciler.Reconciler;
import io.javaoperatorsdk.operator.api.reconciler.UpdateControl;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.javaoperatorsdk.operator.processing.event.source.informer.InformerEventSource;
import io.larder.crds.Api;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.PodDefaults;
import io.larder.crds.PodTrouble;
import io.larder.crds.WarmupJob;
import io.larder.volume.Volume;
import io.larder.warmup.Progress;
import io.larder.warmup.ProgressBoard;
import java.time.Duration;
import java.util.List;
import java.util.Optional;

/**
 * Starts a WarmupJob's Job once its group is whole, and follows it. An ended one stays as it is.
 */
@ControllerConfiguration
final class WarmupJobReconciler implements Reconciler<WarmupJob> {
  private static final Duration RECHECK = Duration.ofSeconds(2);

  private final StatusWriter writer;
  private final PodDefaults pods;

  WarmupJobReconciler(StatusWriter writer, PodDefaults pods) {
    this.writer = writer;
    this.pods = pods;
  }

  @Override
  public List<EventSource<?, WarmupJob>> prepareEventSources(
      EventSourceContext<WarmupJob> context) {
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
    Optional<WarmupOutcome> before =
        Optional.ofNullable(warmup.getStatus()).map(WarmupOutcome::recorded);
    WarmupOutcome outcome =
        before
            .filter(WarmupOutcome::isOver)
            .orElseGet(
                () ->
                    advance(
                        warmup,
                        context,
                        before.map(WarmupOutcome::counts).orElse(WarmupOutcome.NOTHING)));
    UpdateControl<WarmupJob> update =
        writer.write(
            context.getClient(),
            warmup,
            outcome.verdicts(warmup.getSpec().pin() != null),
            conditions -> outcome.status(warmup.getMetadata().getGeneration(), conditions));
    return outcome.isOver() ? update : update.rescheduleAfter(RECHECK);
  }

  private WarmupOutcome advance(WarmupJob warmup, Context<WarmupJob> context, Progress counts) {
    KubernetesClient client = context.getClient();
    Optional<CacheGroup> group = context.getSecondaryResource(CacheGroup.class);
    if (group.isEmpty()) {
      return WarmupOutcome.pending(
          Verdict.missing("CacheGroup", warmup.getSpec().cacheGroup()), counts);
    }
    try {
      String fileSystemName = group.get().getSpec().fileSystem();
      FileSystem fileSystem =
          client
              .resources(FileSystem.class)
              .inNamespace(warmup.getMetadata().getNamespace())
              .withName(fileSystemName)
              .get();
      if (fileSystem == null) {
        return WarmupOutcome.pending(Verdict.missing("FileSystem", fileSystemName), counts);
      }
      Optional<Job> job =
          context
              .getSecondaryResourcesAsStream(Job.class)
              .filter(found -> found.getMetadata().getName().equals(WarmupJobModel.jobName(warmup)))
              .findFirst();
      if (job.isPresent()) {
        return observe(client, warmup, fileSystem, job.get());
      }
      // With a member missing, blocks would go to owners that lose them when it joins.
      Optional<Verdict> blocked = Verdict.unlessReady(group.get());
      if (blocked.isPresent()) {
        return WarmupOutcome.pending(blocked.get(), counts);
      }
      Job wanted = new WarmupJobModel(warmup, fileSystem, pods).job();
      return WarmupOutcome.of(
          client.resource(wanted).serverSideApply(), Optional.empty(), Optional.empty());
    } catch (RuntimeException e) {
      return WarmupOutcome.pending(Verdict.broken(e), counts);
    }
  }

  private static WarmupOutcome observe(
      KubernetesClient client, WarmupJob warmup, FileSystem fileSystem, Job job) {
    try (Volume volume = References.open(client, fileSystem)) {
      Optional<String> trouble =
          PodTrouble.among(References.pods(client, warmup, WarmupJobModel.labels(warmup)));
      return WarmupOutcome.of(
          job, new ProgressBoard(volume.redis(), warmup.getMetadata().getUid()).read(), trouble);
    }
  }
}

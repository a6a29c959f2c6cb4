package io.larder.operator.cachegroup;

import io.fabric8.kubernetes.client.KubernetesClient;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.javaoperatorsdk.operator.api.reconciler.ControllerConfiguration;
import io.javaoperatorsdk.operator.api.reconciler.ErrorStatusUpdateControl;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.api.reconciler.Reconciler;
import io.javaoperatorsdk.operator.api.reconciler.UpdateControl;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.Informers;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.ProbeEventSource;
import io.larder.operator.filesystem.EmbeddedServers;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/**
 * Reconciles a CacheGroup: it runs the members' pods, and reports what Kubernetes and Redis say
 * about them. Informers wake it when a workload, a pod or the FileSystem changes. Only Redis is
 * polled, by {@link GroupProbe}.
 */
@ControllerConfiguration
public final class CacheGroupReconciler implements Reconciler<CacheGroup> {
  private static final Duration PROBE_INTERVAL = Duration.ofSeconds(10);

  /**
   * Members are about to register or drain while a group is not ready, so Redis is polled sooner.
   */
  private static final Duration UNREADY_PROBE_INTERVAL = Duration.ofSeconds(3);

  /** How soon to retry a bucket's Redis after a failure whose end no informer would report. */
  private static final Duration RECHECK_INTERVAL = Duration.ofSeconds(5);

  private final OperatorContext operator;
  private final GroupWorkloads workloads;
  private final EmbeddedServers<CacheGroup> bucketRedis;
  private final GroupProbe probe;
  private final ProbeEventSource<GroupProbe.Result, CacheGroup> probes;

  public CacheGroupReconciler(OperatorContext operator) {
    this.operator = operator;
    workloads = new GroupWorkloads(operator);
    bucketRedis = new EmbeddedServers<>(operator, group -> group.getSpec().fileSystem());
    probe = new GroupProbe(operator);
    probes =
        new ProbeEventSource<>(
            operator, GroupProbe.Result.class, PROBE_INTERVAL, result -> result.failure() != null);
  }

  @Override
  public List<EventSource<?, CacheGroup>> prepareEventSources(
      EventSourceContext<CacheGroup> context) {
    operator.caches().register(context);
    var sources = new ArrayList<>(workloads.eventSources(context));
    sources.addAll(bucketRedis.eventSources(context));
    sources.add(
        Informers.referencedBy(context, FileSystem.class, group -> group.getSpec().fileSystem()));
    sources.add(probes);
    return sources;
  }

  @Override
  public UpdateControl<CacheGroup> reconcile(CacheGroup group, Context<CacheGroup> context) {
    Optional<FileSystem> fileSystem = context.getSecondaryResource(FileSystem.class);
    if (fileSystem.isEmpty()) {
      return reportObstacle(
          context, ConditionSpec.missing("FileSystem", group.getSpec().fileSystem()));
    }
    // New members would only crash while the volume is unusable. Members that already run are kept,
    // because an outage of the bucket is when they are needed most.
    Optional<ConditionSpec> unready = ConditionSpec.unlessReady(fileSystem.get());
    if (unready.isPresent() && !workloads.exist(group)) {
      return reportObstacle(context, unready.get());
    }
    if (fileSystem.get().showsBucket()) {
      Optional<ConditionSpec> starting;
      try {
        starting = bucketRedis.reconcile(fileSystem.get(), context).waiting();
      } catch (RuntimeException e) {
        return reportObstacle(context, ConditionSpec.brokenOrRethrow(e))
            .rescheduleAfter(RECHECK_INTERVAL);
      }
      if (starting.isPresent()) {
        return reportObstacle(context, starting.get());
      }
    }
    reconcileMembers(group, fileSystem.get(), context);
    return UpdateControl.noUpdate();
  }

  private void reconcileMembers(
      CacheGroup group, FileSystem fileSystem, Context<CacheGroup> context) {
    KubernetesClient client = context.getClient();
    // A scale-down must be decided on members that were read after the spec changed. A FileSystem
    // that recovers ends the probe's back-off.
    Object input =
        List.of(
            group.getMetadata().getGeneration(),
            fileSystem.getMetadata().getUid(),
            ConditionSpec.unlessReady(fileSystem).isEmpty());
    GroupObservation observed = GroupObservation.empty(group);
    ConditionSpec ready;
    try {
      GroupProbe.Result probed =
          probes.latest(group, input, newest -> probe.run(client, newest, fileSystem)).orElse(null);
      if (probed == null) {
        return;
      }
      observed =
          new GroupObservation(observed.rollout(), workloads.podsOf(group), probed.members());
      Rollout rollout =
          workloads.reconcile(
              new CacheGroupModel(group, fileSystem, operator.installation()), probed, context);
      observed =
          new GroupObservation(rollout, observed.pods(), probed.members(), probed.hotspots());
      ready =
          probed.failure() == null ? observed.readiness() : ConditionSpec.broken(probed.failure());
    } catch (RuntimeException e) {
      ready = ConditionSpec.brokenOrRethrow(e);
    }
    if (!ready.isTrue()) {
      probes.expedite(group, UNREADY_PROBE_INTERVAL);
    }
    report(context, ready, observed);
  }

  /** Reports why the members cannot be reconciled. Redis is not polled until that has changed. */
  private UpdateControl<CacheGroup> reportObstacle(
      Context<CacheGroup> context, ConditionSpec ready) {
    probes.reset(context.getPrimaryResource());
    report(context, ready, GroupObservation.empty(context.getPrimaryResource()));
    return UpdateControl.noUpdate();
  }

  private void report(Context<CacheGroup> context, ConditionSpec ready, GroupObservation observed) {
    CacheGroup group = context.getPrimaryResource();
    operator
        .statusWriter()
        .<CacheGroup.Status, CacheGroup>write(
            context,
            observed.members().isEmpty()
                ? List.of(ready)
                : List.of(ready, observed.health(group.getMetadata().getName())),
            conditions -> observed.status(group, conditions));
  }

  @Override
  public ErrorStatusUpdateControl<CacheGroup> updateErrorStatus(
      CacheGroup group, Context<CacheGroup> context, Exception error) {
    return operator
        .statusWriter()
        .<CacheGroup.Status, CacheGroup>showError(
            context, error, conditions -> GroupObservation.empty(group).status(group, conditions));
  }
}

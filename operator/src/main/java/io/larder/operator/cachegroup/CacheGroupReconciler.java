package io.larder.operator.cachegroup;

import io.fabric8.kubernetes.api.model.Pod;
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
import io.larder.group.membership.MemberStatus;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.Informers;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.ProbeEventSource;
import io.larder.operator.filesystem.EmbeddedServers;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Reconciles a CacheGroup: it runs the members' pods, and reports what Kubernetes and Redis say
 * about them. Informers wake it when a workload, a pod, a node or the FileSystem changes. Only
 * Redis is polled, by {@link GroupProbe}.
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
  private final NodeCache nodes = new NodeCache();
  private final GroupRollout rollouts;
  private final EmbeddedServers<CacheGroup> bucketRedis;
  private final GroupProbe probe;
  private final ProbeEventSource<GroupProbe.Result, CacheGroup> probes;

  public CacheGroupReconciler(OperatorContext operator) {
    this.operator = operator;
    workloads = new GroupWorkloads(operator);
    rollouts = new GroupRollout(operator, workloads, nodes);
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
    sources.add(nodes.eventSource(context));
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
    Optional<ConditionSpec> noRedis = startBucketRedis(fileSystem.get(), context);
    if (noRedis.isEmpty()) {
      reconcileMembers(group, fileSystem.get(), context);
      return UpdateControl.noUpdate();
    } else if (!workloads.exist(group)) {
      return reportObstacle(context, noRedis.get()).rescheduleAfter(RECHECK_INTERVAL);
    }
    probes.reset(group);
    rollOut(fileSystem.get(), null, context)
        .ifPresent(observed -> report(context, noRedis.get(), observed));
    return UpdateControl.<CacheGroup>noUpdate().rescheduleAfter(RECHECK_INTERVAL);
  }

  /** Runs the Redis that a bucket's groups need, and says why it is not running if it is not. */
  private Optional<ConditionSpec> startBucketRedis(
      FileSystem fileSystem, Context<CacheGroup> context) {
    try {
      return fileSystem.showsBucket()
          ? bucketRedis.reconcile(fileSystem, context).waiting()
          : Optional.empty();
    } catch (RuntimeException e) {
      return Optional.of(ConditionSpec.brokenOrRethrow(e));
    }
  }

  /** The members are reconciled whether the probe has succeeded, has failed or is still running. */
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
    GroupProbe.Result probed = null;
    RuntimeException failure;
    try {
      probed =
          probes.latest(group, input, newest -> probe.run(client, newest, fileSystem)).orElse(null);
      failure = probed == null ? null : probed.failure();
    } catch (RuntimeException e) {
      failure = e;
    }
    GroupObservation observed = rollOut(fileSystem, probed, context).orElse(null);
    if (observed != null && (probed != null || failure != null)) {
      ConditionSpec ready =
          failure == null ? observed.readiness() : ConditionSpec.brokenOrRethrow(failure);
      if (!ready.isTrue()) {
        probes.expedite(group, UNREADY_PROBE_INTERVAL);
      }
      report(context, ready, observed);
    }
  }

  /** Returns empty if the spec cannot be applied, and has then reported why. */
  private Optional<GroupObservation> rollOut(
      FileSystem fileSystem, GroupProbe.@Nullable Result probed, Context<CacheGroup> context) {
    CacheGroup group = context.getPrimaryResource();
    List<Pod> pods = workloads.podsOf(group);
    List<MemberStatus> members = probed == null ? List.of() : probed.members();
    try {
      Rollout rollout =
          rollouts.reconcile(
              new CacheGroupModel(group, fileSystem, operator.installation()),
              pods,
              probed,
              context);
      return Optional.of(
          new GroupObservation(
              rollout, pods, members, probed == null ? List.of() : probed.hotspots()));
    } catch (RuntimeException e) {
      report(
          context,
          ConditionSpec.brokenOrRethrow(e),
          new GroupObservation(Rollout.lastKnown(group), pods, members));
      rollouts.giveUpTurn(group);
      return Optional.empty();
    }
  }

  /** Reports why the members cannot be reconciled. Redis is not polled until that has changed. */
  private UpdateControl<CacheGroup> reportObstacle(
      Context<CacheGroup> context, ConditionSpec ready) {
    probes.reset(context.getPrimaryResource());
    rollouts.giveUpTurn(context.getPrimaryResource());
    report(context, ready, GroupObservation.empty(context.getPrimaryResource()));
    return UpdateControl.noUpdate();
  }

  private void report(Context<CacheGroup> context, ConditionSpec ready, GroupObservation observed) {
    CacheGroup group = context.getPrimaryResource();
    var specs = new ArrayList<>(List.of(ready));
    if (!observed.members().isEmpty()) {
      specs.add(observed.health(group.getMetadata().getName()));
    }
    Optional.ofNullable(observed.rollout().upToDate()).ifPresent(specs::add);
    operator
        .statusWriter()
        .<CacheGroup.Status, CacheGroup>write(
            context, specs, conditions -> observed.status(group, conditions));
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

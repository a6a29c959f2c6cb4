package io.larder.operator.warmup;

import io.fabric8.kubernetes.client.KubernetesClientException;
import io.javaoperatorsdk.operator.OperatorException;
import io.javaoperatorsdk.operator.api.reconciler.Cleaner;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.javaoperatorsdk.operator.api.reconciler.ControllerConfiguration;
import io.javaoperatorsdk.operator.api.reconciler.DeleteControl;
import io.javaoperatorsdk.operator.api.reconciler.ErrorStatusUpdateControl;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.api.reconciler.Reconciler;
import io.javaoperatorsdk.operator.api.reconciler.UpdateControl;
import io.javaoperatorsdk.operator.processing.event.ResourceID;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.larder.base.LarderException;
import io.larder.crds.Api;
import io.larder.crds.CacheGroup;
import io.larder.crds.WarmupJob;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.Informers;
import io.larder.operator.common.OperatorContext;
import java.time.Duration;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Reconciles a WarmupJob: it runs a Job for each warm-up and each repair, one at a time, and keeps
 * the pin's deadline up to date. Once the group is warm, it runs a Job on each selected node. Its
 * finalizer releases the pins.
 *
 * <p>Besides being woken by events, it runs on a timer, because schedules, repairs and the time to
 * live depend on the clock.
 */
@ControllerConfiguration(finalizerName = Api.GROUP + "/release-pin")
public final class WarmupJobReconciler implements Reconciler<WarmupJob>, Cleaner<WarmupJob> {
  private static final Logger LOG = LoggerFactory.getLogger(WarmupJobReconciler.class);
  private static final Duration ACTIVE_RECHECK_INTERVAL = Duration.ofSeconds(2);
  private static final Duration IDLE_RECHECK_INTERVAL = Duration.ofSeconds(10);

  /** If the pin cannot be released within this time, the deletion continues and the pin expires. */
  private static final Duration RELEASE_TIMEOUT = Duration.ofMinutes(2);

  private final OperatorContext operator;
  private final WarmupRuns runs;

  public WarmupJobReconciler(OperatorContext operator) {
    this.operator = operator;
    this.runs = new WarmupRuns(operator);
  }

  @Override
  public List<EventSource<?, WarmupJob>> prepareEventSources(
      EventSourceContext<WarmupJob> context) {
    operator.caches().register(context);
    var sources = new ArrayList<>(runs.eventSources(context));
    sources.add(
        Informers.referencedAnywhereBy(
            context,
            CacheGroup.class,
            warmup -> new ResourceID(warmup.groupName(), warmup.groupNamespace())));
    sources.add(new TenantCleanup(operator, runs, context.getClient()));
    return sources;
  }

  @Override
  public UpdateControl<WarmupJob> reconcile(WarmupJob warmup, Context<WarmupJob> context) {
    Instant now = now();
    WarmupState before = WarmupState.of(warmup, now);
    NodesState nodes = NodesState.of(warmup);
    if (before.hasOutlived(warmup.getSpec(), now)
        && (!before.warm().isComplete() || nodes.hasOutlived(warmup.getSpec(), now))) {
      context.getClient().resource(warmup).delete();
      return UpdateControl.noUpdate();
    }
    Optional<WarmupReport> report =
        advanceGroup(context, before, nodes, now)
            .flatMap(ofGroup -> advanceNodes(context, ofGroup));
    report.ifPresent(
        next ->
            operator
                .statusWriter()
                .<WarmupJob.Status, WarmupJob>write(context, next.conditions(), next::status));
    boolean isActive =
        before.isActive()
            || !nodes.running().isEmpty()
            || report.filter(WarmupReport::isActive).isPresent();
    return UpdateControl.<WarmupJob>noUpdate()
        .rescheduleAfter(isActive ? ACTIVE_RECHECK_INTERVAL : IDLE_RECHECK_INTERVAL);
  }

  /** Takes the group's next step. Returns empty while the progress of its Job is being read. */
  private Optional<WarmupReport> advanceGroup(
      Context<WarmupJob> context, WarmupState before, NodesState nodes, Instant now) {
    WarmupJob warmup = context.getPrimaryResource();
    try {
      // The first run is numbered in the status before its Job is created.
      var step = new WarmupStep(operator, runs, context, now);
      Optional<WarmupState> next =
          warmup.getStatus() == null ? Optional.of(before) : step.advance(before);
      return next.map(state -> new WarmupReport(warmup, state, nodes, step.stalled(), now));
    } catch (RuntimeException e) {
      return Optional.of(WarmupReport.ofFailure(warmup, ConditionSpec.brokenOrRethrow(e), now));
    }
  }

  /**
   * Takes the nodes' next step, and adds its result to the group's. Neither step holds the other up
   * when it fails. Returns empty while the nodes are being listed and none is known yet, so that
   * the status does not say that there are none.
   */
  private Optional<WarmupReport> advanceNodes(Context<WarmupJob> context, WarmupReport ofGroup) {
    NodesState before = ofGroup.nodes();
    try {
      return new NodeStep(operator, runs, context, ofGroup.now())
          .advance(before, ofGroup.state())
          .or(() -> Optional.of(before).filter(known -> !known.nodes().isEmpty()))
          .map(next -> ofGroup.with(next, ofGroup.stalled()));
    } catch (LarderException | KubernetesClientException | OperatorException e) {
      NodesState kept = ofGroup.state().warm().isComplete() ? before : before.restarted();
      return Optional.of(ofGroup.with(kept, ConditionSpec.broken(e).asStalled()));
    }
  }

  @Override
  public ErrorStatusUpdateControl<WarmupJob> updateErrorStatus(
      WarmupJob warmup, Context<WarmupJob> context, Exception error) {
    WarmupReport report = WarmupReport.ofFailure(warmup, ConditionSpec.broken(error), now());
    return operator
        .statusWriter()
        .<WarmupJob.Status, WarmupJob>showError(context, report.conditions(), report::status);
  }

  /** No error is thrown from here, because the deletion must end at its timeout whatever fails. */
  @Override
  public DeleteControl cleanup(WarmupJob warmup, Context<WarmupJob> context) {
    Instant now = operator.env().now();
    try {
      boolean isGroupReleased;
      boolean areNodesReleased;
      try {
        areNodesReleased = new NodeStep(operator, runs, context, now).releasePins();
      } finally {
        // A failure on the nodes must not leave the group's pin in place.
        if (warmup.belongsToTenant()) {
          runs.deleteJobsExcept(
              context.getClient(), warmup, 0); // No owner reference leads to them.
        }
        isGroupReleased =
            warmup.getStatus() == null
                || warmup.getStatus().pinnedUntil() == null
                || new WarmupStep(operator, runs, context, now).releasePin();
      }
      if (isGroupReleased && areNodesReleased) {
        return DeleteControl.defaultDelete();
      }
    } catch (LarderException | KubernetesClientException e) {
      LOG.warn(
          "cannot release the pin of {}: {}",
          warmup.getMetadata().getName(),
          ConditionSpec.broken(e).message());
    } catch (RuntimeException e) {
      LOG.error("cannot release the pin of {}", warmup.getMetadata().getName(), e);
    }
    return now.isBefore(
            Instant.parse(warmup.getMetadata().getDeletionTimestamp()).plus(RELEASE_TIMEOUT))
        ? DeleteControl.noFinalizerRemoval().rescheduleAfter(ACTIVE_RECHECK_INTERVAL)
        : DeleteControl.defaultDelete();
  }

  private Instant now() {
    return operator.env().now().truncatedTo(ChronoUnit.SECONDS);
  }
}

package io.larder.operator.warmup;

import io.fabric8.kubernetes.api.model.Condition;
import io.fabric8.kubernetes.client.KubernetesClientException;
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
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Reconciles a WarmupJob: it runs a Job for each warm-up and each repair, one at a time, and keeps
 * the pin's deadline up to date. Its finalizer releases the pin.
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
        Informers.referencedBy(context, CacheGroup.class, warmup -> warmup.getSpec().cacheGroup()));
    return sources;
  }

  @Override
  public UpdateControl<WarmupJob> reconcile(WarmupJob warmup, Context<WarmupJob> context) {
    Instant now = now();
    WarmupState before = WarmupState.of(warmup, now);
    if (before.hasOutlived(warmup.getSpec(), now)) {
      context.getClient().resource(warmup).delete();
      return UpdateControl.noUpdate();
    }
    Optional<Report> report;
    try {
      // The first run is numbered in the status before its Job is created.
      Optional<WarmupState> next =
          warmup.getStatus() == null
              ? Optional.of(before)
              : new WarmupStep(operator, runs, context, now).advance(before);
      report = next.map(state -> new Report(warmup, state, null, now));
    } catch (RuntimeException e) {
      report = Optional.of(Report.ofFailure(warmup, ConditionSpec.brokenOrRethrow(e), now));
    }
    report.ifPresent(
        next ->
            operator
                .statusWriter()
                .<WarmupJob.Status, WarmupJob>write(context, next.conditions(), next::status));
    boolean isActive =
        before.isActive() || report.filter(next -> next.state().isActive()).isPresent();
    return UpdateControl.<WarmupJob>noUpdate()
        .rescheduleAfter(isActive ? ACTIVE_RECHECK_INTERVAL : IDLE_RECHECK_INTERVAL);
  }

  @Override
  public ErrorStatusUpdateControl<WarmupJob> updateErrorStatus(
      WarmupJob warmup, Context<WarmupJob> context, Exception error) {
    Report report = Report.ofFailure(warmup, ConditionSpec.broken(error), now());
    return operator
        .statusWriter()
        .<WarmupJob.Status, WarmupJob>showError(context, report.conditions(), report::status);
  }

  /** No error is thrown from here, because the deletion must end at its timeout whatever fails. */
  @Override
  public DeleteControl cleanup(WarmupJob warmup, Context<WarmupJob> context) {
    Instant now = operator.env().now();
    try {
      if (warmup.getStatus() == null
          || warmup.getStatus().pinnedUntil() == null
          || new WarmupStep(operator, runs, context, now).releasePin()) {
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

  /** The status that a reconciliation ends with. */
  private record Report(
      WarmupJob warmup, WarmupState state, @Nullable ConditionSpec stalled, Instant now) {
    /**
     * A failure makes an unfinished warm-up Pending. At any other time it becomes a Stalled
     * condition, so that the result of the last warm-up stays in place.
     */
    static Report ofFailure(WarmupJob warmup, ConditionSpec cause, Instant now) {
      WarmupState state = WarmupState.of(warmup, now);
      return state.isActive() && !state.isRepairing()
          ? new Report(
              warmup,
              state.observed(RunOutcome.pending(cause, state.warm().counts()), now),
              null,
              now)
          : new Report(warmup, state, cause.asStalled(), now);
    }

    List<ConditionSpec> conditions() {
      return Stream.concat(
              state.conditions(warmup.getSpec(), now).stream(), Stream.ofNullable(stalled))
          .toList();
    }

    WarmupJob.Status status(List<Condition> conditions) {
      return state.status(warmup.getMetadata().getGeneration(), conditions);
    }
  }
}

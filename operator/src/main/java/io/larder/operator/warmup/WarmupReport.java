package io.larder.operator.warmup;

import io.fabric8.kubernetes.api.model.Condition;
import io.larder.crds.WarmupJob;
import io.larder.operator.common.ConditionSpec;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * The status that a reconciliation of a WarmupJob ends with. It combines the states of the group
 * and of the nodes: a warm-up with nodes is complete only once both are.
 */
record WarmupReport(
    WarmupJob warmup,
    WarmupState state,
    NodesState nodes,
    @Nullable ConditionSpec stalled,
    Instant now) {
  /**
   * A failure makes an unfinished warm-up Pending. At any other time it becomes a Stalled
   * condition, so that the result of the last warm-up stays in place.
   */
  static WarmupReport ofFailure(WarmupJob warmup, ConditionSpec cause, Instant now) {
    WarmupState state = WarmupState.of(warmup, now);
    NodesState nodes = NodesState.of(warmup);
    return state.isActive() && !state.isRepairing()
        ? new WarmupReport(
            warmup,
            state.observed(RunOutcome.pending(cause, state.warm().counts()), now),
            nodes,
            null,
            now)
        : new WarmupReport(warmup, state, nodes, cause.asStalled(), now);
  }

  WarmupReport with(NodesState nodes, @Nullable ConditionSpec stalled) {
    return new WarmupReport(warmup, state, nodes, stalled, now);
  }

  /** Returns whether a Job is due or running. */
  boolean isActive() {
    return state.isActive() || !nodes.running().isEmpty();
  }

  private boolean isWaitingForNodes() {
    return state.warm().isComplete() && nodes.isUnfinished(warmup.getSpec());
  }

  List<ConditionSpec> conditions() {
    WarmupJob.Spec spec = warmup.getSpec();
    var conditions = new ArrayList<>(state.conditions(spec, now));
    if (spec.nodes() != null && state.warm().isComplete()) {
      ConditionSpec ofGroup = conditions.getFirst();
      ConditionSpec ofNodes = readinessOfNodes();
      conditions.set(
          0,
          isWaitingForNodes()
              ? new ConditionSpec(
                  RunOutcome.COMPLETE,
                  false,
                  ofNodes.reason(),
                  ofNodes.message(),
                  ofNodes.isWarning())
              : ofGroup);
      conditions.add(
          new ConditionSpec(
              WarmupState.GROUP_COMPLETE, true, ofGroup.reason(), ofGroup.message(), false));
      if (nodes.isFollowed(spec, state.deadline(spec).filter(now::isBefore))) {
        // While the warm-up is unfinished, the condition Complete already raises the warning.
        conditions.add(
            new ConditionSpec(
                ofNodes.type(),
                ofNodes.isTrue(),
                ofNodes.reason(),
                ofNodes.message(),
                ofNodes.isWarning() && !isWaitingForNodes()));
      }
    }
    // Ready repeats Complete, because it is the condition that Flux and other tools wait for.
    ConditionSpec complete = conditions.getFirst();
    conditions.add(
        new ConditionSpec(
            ConditionSpec.READY, complete.isTrue(), complete.reason(), complete.message(), false));
    if (stalled != null) {
      conditions.add(stalled);
    }
    return conditions;
  }

  /** If the nodes could not be listed, the cause is shown instead of saying that there are none. */
  private ConditionSpec readinessOfNodes() {
    return stalled != null && nodes.nodes().isEmpty()
        ? new ConditionSpec(
            WarmupState.NODES_READY, false, stalled.reason(), stalled.message(), false)
        : nodes.readiness();
  }

  WarmupJob.Status status(List<Condition> conditions) {
    String phase = state.warm().phase();
    if (isWaitingForNodes()) {
      phase = warmup.getSpec().suspend() ? RunOutcome.SUSPENDED : WarmupState.WARMING_NODES;
    }
    return state.status(
        warmup.getMetadata().getGeneration(), conditions, phase, nodes.status(warmup.getSpec()));
  }
}

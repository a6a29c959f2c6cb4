package io.larder.operator.warmup;

import static java.util.Objects.requireNonNullElse;

import io.larder.crds.WarmupJob;
import io.larder.operator.common.ConditionSpec;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.function.Function;
import java.util.function.Predicate;
import java.util.function.UnaryOperator;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * The state machine for the nodes of a WarmupJob, which is stored in {@code status.nodes}. As in
 * {@link WarmupState}, a Job is created only for a run that the status already numbers.
 *
 * @param completionTime when all nodes first had the data of the latest warm-up; null until then
 */
record NodesState(List<NodeState> nodes, int lastRun, @Nullable Instant completionTime) {
  static NodesState of(WarmupJob warmup) {
    WarmupJob.NodesStatus status = warmup.getStatus() == null ? null : warmup.getStatus().nodes();
    return status == null
        ? new NodesState(List.of(), 0, null)
        : new NodesState(
            requireNonNullElse(status.items(), List.<WarmupJob.NodeStatus>of()).stream()
                .map(NodeState::of)
                .toList(),
            status.lastRun(),
            WarmupState.timeOf(status.completionTime()).orElse(null));
  }

  /**
   * Returns null for a WarmupJob that has never had nodes. Any other keeps its last run's number,
   * so that no number is used twice.
   */
  WarmupJob.@Nullable NodesStatus status(WarmupJob.Spec spec) {
    return spec.nodes() == null && lastRun == 0
        ? null
        : new WarmupJob.NodesStatus(
            count(RunOutcome.COMPLETE) + "/" + (nodes.size() - count(NodeState.SKIPPED)),
            Objects.toString(completionTime, null),
            lastRun,
            nodes.stream().map(NodeState::status).toList());
  }

  private long count(String phase) {
    return nodes.stream().filter(node -> node.is(phase)).count();
  }

  List<NodeState> running() {
    return nodes.stream().filter(node -> node.run() != null).toList();
  }

  /** Returns whether a node is fetching data, or still waits for its first attempt. */
  boolean isBusy() {
    return nodes.stream()
        .anyMatch(node -> node.is(NodeState.PENDING) || node.is(NodeState.WARMING));
  }

  /** Returns whether the warm-up cannot be complete yet because of its nodes. */
  boolean isUnfinished(WarmupJob.Spec spec) {
    return spec.nodes() != null && completionTime == null;
  }

  /** The operator follows the nodes until they are warm, and then while the data is pinned. */
  boolean isFollowed(WarmupJob.Spec spec, Optional<Instant> deadline) {
    return spec.nodes() != null && (completionTime == null || deadline.isPresent());
  }

  /** Returns whether {@code ttlSecondsAfterFinished} has passed for the nodes, if there are any. */
  boolean hasOutlived(WarmupJob.Spec spec, Instant now) {
    return spec.nodes() == null
        || (completionTime != null
            && !now.isBefore(
                completionTime.plusSeconds(requireNonNullElse(spec.ttlSecondsAfterFinished(), 0))));
  }

  NodesState map(UnaryOperator<NodeState> change) {
    return new NodesState(nodes.stream().map(change).toList(), lastRun, completionTime);
  }

  /** Returns the state for a new warm-up, whose files may differ from those that the nodes have. */
  NodesState restarted() {
    return new NodesState(
        map(node -> node.is(NodeState.SKIPPED) ? node : node.pending()).nodes, lastRun, null);
  }

  /**
   * Returns the state once the nodes are no longer followed, which lists those that were warmed.
   */
  NodesState finished() {
    return new NodesState(
        nodes.stream()
            .filter(node -> node.is(RunOutcome.COMPLETE))
            .map(NodeState::interrupted)
            .toList(),
        lastRun,
        completionTime);
  }

  /**
   * Adds the nodes that have joined, and drops those that are no longer selected. A node that was
   * skipped is warmed again when it returns, because it may have lost its disk meanwhile.
   */
  NodesState following(SelectedNodes selected) {
    Map<String, NodeState> known =
        nodes.stream().collect(Collectors.toMap(NodeState::uid, Function.identity()));
    var next = new ArrayList<NodeState>();
    for (SelectedNodes.Selected node : selected.nodes()) {
      NodeState state = known.getOrDefault(node.uid(), NodeState.of(node));
      if (node.obstacle() != null) {
        next.add(state.skipped(node.obstacle()));
      } else {
        next.add(state.is(NodeState.SKIPPED) ? state.pending() : state);
      }
    }
    return new NodesState(List.copyOf(next), lastRun, completionTime);
  }

  /**
   * Numbers a run for the nodes that need one, up to {@code parallelism} in all. The nodes that
   * have waited longest go first, so that those which keep failing cannot hold the others up.
   */
  NodesState startingRuns(
      int parallelism, Optional<Instant> deadline, Duration checkInterval, Instant now) {
    List<Integer> due =
        IntStream.range(0, nodes.size())
            .filter(index -> nodes.get(index).isDue(deadline, checkInterval, now))
            .boxed()
            .sorted(
                Comparator.comparing(
                    index -> requireNonNullElse(nodes.get(index).runTime(), Instant.MIN)))
            .limit(Math.max(0, parallelism - running().size()))
            .toList();
    var next = new ArrayList<>(nodes);
    int number = lastRun;
    for (int index : due) {
      next.set(index, nodes.get(index).starting(++number, deadline, now));
    }
    return new NodesState(List.copyOf(next), number, completionTime);
  }

  /** Records the first moment at which all nodes have the data. */
  NodesState completedIfReady(Instant now) {
    return completionTime == null && readiness().isTrue()
        ? new NodesState(nodes, lastRun, now)
        : this;
  }

  /**
   * Returns the condition {@code NodesReady}. Its message has no percentages, because each new
   * message becomes an event of the pods that wait.
   */
  ConditionSpec readiness() {
    long skipped = count(NodeState.SKIPPED);
    long complete = count(RunOutcome.COMPLETE);
    long wanted = nodes.size() - skipped;
    String summary =
        "the data is on " + complete + " of " + wanted + (wanted == 1 ? " node" : " nodes");
    if (nodes.isEmpty()) {
      return notReady(WarmupState.NO_NODES, "no node has the labels of nodes.nodeSelector", true);
    } else if (wanted == 0) {
      return notReady(
          WarmupState.NO_NODES,
          "every selected node is skipped" + firstThatIs(NodeState.SKIPPED),
          true);
    } else if (count(RunOutcome.FAILED) > 0) {
      return notReady("NodeFailed", summary + firstThatIs(RunOutcome.FAILED), true);
    } else if (nodes.stream().anyMatch(NodeState::isStuck)) {
      return notReady("NodePending", summary + first(NodeState::isStuck), true);
    } else if (complete < wanted) {
      return notReady(WarmupState.WARMING_NODES, summary, false);
    }
    return new ConditionSpec(
        WarmupState.NODES_READY,
        true,
        WarmupState.NODES_READY,
        summary + (skipped == 0 ? "" : ", not counting " + skipped + " skipped"),
        false);
  }

  private String firstThatIs(String phase) {
    return first(node -> node.is(phase));
  }

  private String first(Predicate<NodeState> isWanted) {
    NodeState first = nodes.stream().filter(isWanted).findFirst().orElseThrow();
    return "; " + first.name() + ": " + first.message();
  }

  private static ConditionSpec notReady(String reason, String message, boolean isWarning) {
    return new ConditionSpec(WarmupState.NODES_READY, false, reason, message, isWarning);
  }
}

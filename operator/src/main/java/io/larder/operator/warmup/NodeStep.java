package io.larder.operator.warmup;

import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.larder.base.LarderException;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.WarmupJob;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.OperatorContext;
import io.larder.warmup.WarmupProgress;
import java.time.Instant;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;

/**
 * The part of one reconciliation that concerns the nodes of a WarmupJob. It takes the next step
 * from a {@link NodesState}: it follows the selector, starts and observes a Job on each node, and
 * releases the pins that are no longer wanted.
 */
final class NodeStep {
  private final OperatorContext operator;
  private final NodeRuns runs;
  private final Context<WarmupJob> context;
  private final KubernetesClient client;
  private final WarmupJob warmup;
  private final WarmupJob.Spec spec;
  private final WarmupInputs inputs;
  private final WarmupStep groupStep;
  private final Instant now;

  NodeStep(OperatorContext operator, WarmupRuns runs, Context<WarmupJob> context, Instant now) {
    this.operator = operator;
    this.runs = runs.nodes();
    this.context = context;
    this.client = context.getClient();
    this.warmup = context.getPrimaryResource();
    this.spec = warmup.getSpec();
    this.inputs = new WarmupInputs(client, warmup);
    this.groupStep = new WarmupStep(operator, runs, context, now);
    this.now = now;
  }

  /**
   * Returns the next state, or empty while the nodes are being listed.
   *
   * @param group the state of the group's warm-up after this reconciliation
   */
  Optional<NodesState> advance(NodesState before, WarmupState group) {
    runs.deleteJobsExcept(client, warmup, before.running());
    Optional<Instant> deadline = group.deadline(spec).filter(now::isBefore);
    WarmupJob.Nodes wanted = spec.nodes();
    Optional<NodesState> next;
    if (wanted == null) {
      next = Optional.of(before.following(SelectedNodes.NONE).restarted());
    } else if (!group.warm().isComplete()) {
      next = Optional.of(before.restarted());
    } else if (!before.isFollowed(spec, deadline)) {
      next = Optional.of(before.finished());
    } else {
      next =
          runs.selected(client, warmup, wanted, group)
              .map(selected -> run(before.following(selected), wanted, deadline));
    }
    return next.map(state -> releaseUnwantedPins(before, state, deadline));
  }

  private NodesState run(NodesState state, WarmupJob.Nodes wanted, Optional<Instant> deadline) {
    if (spec.suspend()) {
      return state.map(NodeState::interrupted).completedIfReady(now);
    }
    // A Job that sets a pin which has since been removed is replaced by one that sets none.
    NodesState current =
        state.map(node -> deadline.isEmpty() && node.isPinnedAt(now) ? node.interrupted() : node);
    if (!current.running().isEmpty()) {
      current = createAndObserveJobs(current);
    }
    return current
        .completedIfReady(now)
        .startingRuns(wanted.parallelism(), deadline, WarmupState.checkIntervalOf(spec), now);
  }

  /** If the Jobs cannot be made, their nodes fail with the cause, and are tried again later. */
  private NodesState createAndObserveJobs(NodesState state) {
    try {
      CacheGroup group = groupStep.group();
      FileSystem fileSystem = groupStep.fileSystemOf(group);
      // A pod from an earlier run, or one that releases the pin, could undo the new Job's pin.
      Set<String> busy = runs.busyNodes(warmup);
      List<NodeState> due =
          state.running().stream()
              .filter(node -> runs.jobOf(warmup, node).isEmpty())
              .filter(node -> !busy.contains(node.uid()) && !runs.isReleasing(warmup, node))
              .toList();
      NodesState next = state;
      if (!due.isEmpty()) {
        inputs.checkList();
        inputs.checkNodeCaches(group);
        next = createJobs(state, due, fileSystem);
      }
      return runs.observe(client, warmup, next, fileSystem, now);
    } catch (LarderException e) {
      RunOutcome failure = RunOutcome.failed(ConditionSpec.broken(e));
      return state.map(node -> node.run() == null ? node : node.observed(failure, now));
    }
  }

  /**
   * If the API server refuses a Job, its node waits with the cause, and the other Jobs are still
   * observed. A quota on Jobs is freed only when those that have ended are deleted.
   */
  private NodesState createJobs(NodesState state, List<NodeState> due, FileSystem fileSystem) {
    for (NodeState node : due) {
      try {
        runs.createIfAbsent(modelOf(node).warmingJob(fileSystem, now), context);
      } catch (KubernetesClientException e) {
        if (!node.is(NodeState.PENDING) && due.size() == state.running().size()) {
          throw e; // Only a pending node can show the cause, and there is no Job to observe.
        }
        RunOutcome refused = RunOutcome.pending(ConditionSpec.broken(e), WarmupProgress.NONE);
        return state.map(other -> other.equals(node) ? node.observed(refused, now) : other);
      }
    }
    return state;
  }

  /** Releases the pins of the nodes that are no longer selected, or all if the pin was removed. */
  private NodesState releaseUnwantedPins(
      NodesState before, NodesState after, Optional<Instant> deadline) {
    Set<String> stillPinned =
        deadline.isEmpty()
            ? Set.of()
            : after.nodes().stream().map(NodeState::uid).collect(Collectors.toSet());
    List<NodeState> unwanted =
        before.nodes().stream()
            .filter(node -> node.isPinnedAt(now) && !stillPinned.contains(node.uid()))
            .toList();
    if (!unwanted.isEmpty()) {
      runs.deleteJobsExcept(client, warmup, after.running());
      release(unwanted);
    }
    return deadline.isEmpty() ? after.map(NodeState::unpinned) : after;
  }

  /** Deletes the Jobs and releases the pins. Returns false while a pod could still renew one. */
  boolean releasePins() {
    runs.deleteJobsExcept(client, warmup, List.of());
    Set<String> busy = runs.busyNodes(warmup);
    List<NodeState> pinned =
        NodesState.of(warmup).nodes().stream().filter(node -> node.isPinnedAt(now)).toList();
    List<NodeState> idle =
        pinned.stream()
            .filter(node -> !busy.contains(node.uid()) || runs.isReleasing(warmup, node))
            .toList();
    release(idle);
    return idle.size() == pinned.size();
  }

  /** Where no pod can release the pin, it ends with its lease. */
  private void release(List<NodeState> nodes) {
    if (nodes.isEmpty() || !mayHavePinned() || !inputs.isClaimUsable()) {
      return;
    }
    for (NodeState node : nodes) {
      Node current = client.nodes().withName(node.name()).get();
      if (current != null && node.uid().equals(current.getMetadata().getUid())) {
        runs.createIfAbsent(modelOf(node).releaseJob(), context);
      }
    }
  }

  private boolean mayHavePinned() {
    return groupStep
        .findGroup()
        .flatMap(groupStep::findFileSystem)
        .map(fileSystem -> NodeJobModel.mayPin(warmup, fileSystem))
        .orElse(!warmup.belongsToTenant());
  }

  private NodeJobModel modelOf(NodeState node) {
    return new NodeJobModel(warmup, node, operator.installation());
  }
}

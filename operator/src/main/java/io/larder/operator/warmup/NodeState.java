package io.larder.operator.warmup;

import io.larder.crds.WarmupJob;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * The state of one node of a WarmupJob, which is stored as an item of {@code status.nodes}.
 *
 * @param run the number of the Job that is due or running; null if there is none
 * @param runTime when that Job became due, or else when the last one ended
 * @param pinnedUntil the deadline that the latest Job was started for; null if it set no pin
 */
record NodeState(
    String name,
    String uid,
    String phase,
    String message,
    @Nullable Integer run,
    @Nullable Instant runTime,
    @Nullable Instant pinnedUntil) {
  static final String PENDING = "Pending";
  static final String WARMING = "Warming";
  static final String SKIPPED = "Skipped";

  private static final String WAITING = "waiting for its turn";
  private static final String DUE = "its Job is due";
  private static final String STARTING = "its Job is starting";
  private static final int MAX_MESSAGE_CHARS = 400;

  NodeState {
    if (message.length() > MAX_MESSAGE_CHARS) {
      message = message.substring(0, MAX_MESSAGE_CHARS - 1) + "…";
    }
  }

  static NodeState of(SelectedNodes.Selected node) {
    return new NodeState(node.name(), node.uid(), PENDING, WAITING, null, null, null);
  }

  static NodeState of(WarmupJob.NodeStatus item) {
    return new NodeState(
        item.name(),
        item.uid(),
        item.phase(),
        item.message(),
        item.run(),
        WarmupState.timeOf(item.runTime()).orElse(null),
        WarmupState.timeOf(item.pinnedUntil()).orElse(null));
  }

  WarmupJob.NodeStatus status() {
    return new WarmupJob.NodeStatus(
        name,
        uid,
        phase,
        message,
        run,
        Objects.toString(runTime, null),
        Objects.toString(pinnedUntil, null));
  }

  boolean is(String wanted) {
    return phase.equals(wanted);
  }

  /** Returns whether the message says why the node's Job does not start. */
  boolean isStuck() {
    return is(PENDING) && !List.of(WAITING, DUE, STARTING).contains(message);
  }

  boolean isPinnedAt(Instant now) {
    return pinnedUntil != null && pinnedUntil.isAfter(now);
  }

  /** Ends the node's run, and forgets whether it has the data. */
  NodeState pending() {
    return new NodeState(name, uid, PENDING, WAITING, null, runTime, pinnedUntil);
  }

  NodeState skipped(String obstacle) {
    return new NodeState(name, uid, SKIPPED, obstacle, null, runTime, pinnedUntil);
  }

  /** Ends the node's run. A check that is interrupted is due again as soon as runs may start. */
  NodeState interrupted() {
    if (run == null) {
      return this;
    }
    return is(RunOutcome.COMPLETE)
        ? new NodeState(name, uid, phase, message, null, null, pinnedUntil)
        : pending();
  }

  NodeState unpinned() {
    return new NodeState(name, uid, phase, message, run, runTime, null);
  }

  /**
   * Returns whether the node needs a Job: to warm it, to try again, or to check and pin its data.
   */
  boolean isDue(Optional<Instant> deadline, Duration checkInterval, Instant now) {
    if (run != null) {
      return false;
    } else if (is(RunOutcome.FAILED)) {
      return hasWaited(WarmupState.RETRY_INTERVAL, now);
    } else if (is(RunOutcome.COMPLETE)) {
      return deadline.isPresent()
          && (!deadline.get().equals(pinnedUntil) || hasWaited(checkInterval, now));
    }
    return is(PENDING);
  }

  private boolean hasWaited(Duration time, Instant now) {
    return runTime == null || !now.isBefore(runTime.plus(time));
  }

  /** The pin is recorded before the Job exists, because the Job may pin blocks from its start. */
  NodeState starting(int number, Optional<Instant> deadline, Instant now) {
    return new NodeState(
        name, uid, phase, is(PENDING) ? DUE : message, number, now, deadline.orElse(null));
  }

  /**
   * Returns the state after the node's Job was seen to have this outcome. A check leaves the node
   * complete unless it fails, and a retry keeps the cause of the failure until it fetches data.
   */
  NodeState observed(RunOutcome outcome, Instant now) {
    if (outcome.isOver()) {
      String result =
          outcome.reason().equals(RunOutcome.COMPLETE)
              ? outcome.counts().describeWarming()
              : outcome.message();
      return new NodeState(name, uid, outcome.phase(), result, null, now, pinnedUntil);
    } else if (outcome.phase().equals(WARMING) && !is(RunOutcome.COMPLETE)) {
      return new NodeState(name, uid, WARMING, outcome.message(), run, runTime, pinnedUntil);
    } else if (is(PENDING) && outcome.phase().equals(PENDING)) {
      String cause = outcome.isWarning() ? outcome.message() : STARTING;
      return new NodeState(name, uid, PENDING, cause, run, runTime, pinnedUntil);
    }
    return this;
  }
}

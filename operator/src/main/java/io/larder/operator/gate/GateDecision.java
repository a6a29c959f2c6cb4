package io.larder.operator.gate;

import io.fabric8.kubernetes.api.model.Condition;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.larder.base.LarderException;
import io.larder.config.Units;
import io.larder.crds.Api;
import io.larder.crds.CacheGroup;
import io.larder.crds.WarmupJob;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.warmup.RunOutcome;
import io.larder.operator.warmup.WarmupState;
import java.time.Instant;
import java.util.Optional;
import java.util.function.BooleanSupplier;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Decides whether a pod or a queued job that waits for a WarmupJob may go ahead. */
public final class GateDecision {
  public static final String TIMEOUT_ANNOTATION = Api.GROUP + "/warmup-timeout";

  static final String MISSING = "WarmupMissing";

  private static final int PERCENT_STEP = 10;

  private GateDecision() {}

  /**
   * Returns a condition that is true if the gate may open. Its message changes rarely, because each
   * new message becomes an event.
   *
   * @param job null if there is no WarmupJob of that name
   * @param isRetry whether an earlier pod of the same top owner has passed this gate
   */
  public static ConditionSpec decide(
      HasMetadata waiter,
      String name,
      @Nullable WarmupJob job,
      BooleanSupplier isRetry,
      Instant now) {
    String subject = "the WarmupJob '" + name + "'";
    WarmupJob.Status status = job == null || job.isMarkedForDeletion() ? null : job.getStatus();
    Optional<Condition> unmet = Optional.ofNullable(status).flatMap(GateDecision::unmetCondition);
    if (status != null && status.is(RunOutcome.COMPLETE) && unmet.isEmpty()) {
      return new ConditionSpec("Gate", true, "WarmupComplete", subject + " is complete", false);
    } else if (job == null && isRetry.getAsBoolean()) {
      return new ConditionSpec(
          "Gate",
          true,
          "WarmupComplete",
          subject + " has gone, but its gate has opened for this owner before",
          false);
    }
    String timeout = waiter.getMetadata().getAnnotations().get(TIMEOUT_ANNOTATION);
    try {
      if (timeout != null
          && !now.isBefore(
              Instant.parse(waiter.getMetadata().getCreationTimestamp())
                  .plus(Units.parseDuration(timeout)))) {
        return new ConditionSpec(
            "Gate",
            true,
            "WarmupTimedOut",
            "going ahead after " + timeout + " without " + subject,
            true);
      }
    } catch (LarderException e) {
      return ConditionSpec.broken(
          "InvalidInput",
          "waiting for "
              + subject
              + " with no limit, as the annotation "
              + TIMEOUT_ANNOTATION
              + " is wrong: "
              + e.getMessage());
    }
    if (job == null) {
      return ConditionSpec.broken(
          MISSING,
          "waiting for "
              + subject
              + ", which does not exist"
              + (name.contains("/") ? "" : " in this namespace"));
    } else if (status == null) {
      return ConditionSpec.waiting(
          "WaitingForWarmup", "waiting for " + subject + ", which has not begun");
    }
    String cause = causeOf(unmet.orElseThrow(), status);
    if (status.is(RunOutcome.FAILED)) {
      return ConditionSpec.broken(
          "WarmupFailed", "waiting for " + subject + ", which has failed: " + cause);
    }
    long percent =
        status.bytesTotal() == 0
            ? 0
            : (long) ((double) status.bytesDone() / (double) status.bytesTotal() * 100)
                / PERCENT_STEP
                * PERCENT_STEP;
    return ConditionSpec.waiting(
        "WaitingForWarmup",
        "waiting for "
            + subject
            + ": "
            + (status.phase().equals("Warming")
                ? "warming, past " + percent + "% of " + status.size()
                : cause));
  }

  /** An error that stalls the operator may be why the condition does not change. */
  private static String causeOf(Condition unmet, WarmupJob.Status status) {
    return unmet.getMessage()
        + status
            .condition("Stalled")
            .map(Condition::getMessage)
            .filter(error -> !error.equals(unmet.getMessage()))
            .map(error -> "; " + error)
            .orElse("");
  }

  /**
   * Returns a condition that opens the gate if the WarmupJob has no node to warm. Autoscalers
   * ignore a gated pod, so the only nodes to come may be those that the pod itself would ask for.
   */
  static Optional<ConditionSpec> withoutNodes(WarmupJob job, Optional<CacheGroup> group) {
    WarmupJob.Status status = job.getStatus();
    if (status == null || status.is(RunOutcome.FAILED) || job.getSpec().suspend()) {
      return Optional.empty();
    }
    return group
        .filter(
            found -> found.getSpec().mode() == CacheGroup.Mode.MIXED && found.getStatus() != null)
        .flatMap(found -> found.getStatus().condition(ConditionSpec.READY))
        .filter(ready -> "NoMembers".equals(ready.getReason()))
        .or(
            () ->
                unmetCondition(status)
                    .filter(unmet -> WarmupState.NO_NODES.equals(unmet.getReason())))
        .map(
            cause ->
                new ConditionSpec(
                    "Gate",
                    true,
                    "NoNodesToWarm",
                    "going ahead without the WarmupJob '%s', which has no node to warm: %s"
                        .formatted(job.getMetadata().getName(), cause.getMessage()),
                    true));
  }

  /**
   * The conditions other than {@code Complete} are present only while the data is being checked.
   */
  private static Optional<Condition> unmetCondition(WarmupJob.Status status) {
    return Stream.of(WarmupState.RESIDENT, RunOutcome.COMPLETE, WarmupState.NODES_READY)
        .filter(type -> !status.is(type))
        .flatMap(type -> status.condition(type).stream())
        .findFirst();
  }
}

package io.larder.operator.gate;

import io.fabric8.kubernetes.api.model.Pod;
import io.larder.base.LarderException;
import io.larder.config.Units;
import io.larder.crds.Api;
import io.larder.crds.WarmupJob;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.warmup.RunOutcome;
import io.larder.operator.warmup.WarmupState;
import java.time.Instant;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/** Whether a pod that waits for a WarmupJob may go. */
public final class GateDecision {
  static final String PREFIX = "warmup." + Api.GROUP + "/";
  public static final String TIMEOUT = Api.GROUP + "/warmup-timeout";

  private static final int PERCENT_STEP = 10;

  private GateDecision() {}

  /**
   * The condition holds if it may. Its sentence changes seldom, as each one is an event.
   *
   * @param isRetry whether an earlier pod of the same controller has passed this gate
   */
  public static ConditionSpec decide(
      Pod pod, String name, @Nullable WarmupJob job, BooleanSupplier isRetry, Instant now) {
    String subject = "the WarmupJob '" + name + "'";
    WarmupJob.Status status = job == null || job.isMarkedForDeletion() ? null : job.getStatus();
    boolean isLacking =
        status != null
            && status.condition(WarmupState.RESIDENT).isPresent()
            && !status.is(WarmupState.RESIDENT);
    if (status != null && status.is(RunOutcome.COMPLETE) && !isLacking) {
      return new ConditionSpec("Gate", true, "WarmupComplete", subject + " is complete", false);
    } else if (job == null && isRetry.getAsBoolean()) {
      return new ConditionSpec(
          "Gate",
          true,
          "WarmupComplete",
          subject + " has gone, but was complete for an earlier pod of this owner",
          false);
    }
    String timeout = pod.getMetadata().getAnnotations().get(TIMEOUT);
    try {
      if (timeout != null
          && !now.isBefore(
              Instant.parse(pod.getMetadata().getCreationTimestamp())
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
              + TIMEOUT
              + " is wrong: "
              + e.getMessage());
    }
    if (job == null) {
      return ConditionSpec.broken(
          "WarmupMissing", "waiting for " + subject + ", which does not exist in this namespace");
    } else if (status == null) {
      return ConditionSpec.waiting(
          "WaitingForWarmup", "waiting for " + subject + ", which has not begun");
    }
    String why =
        status
            .condition(isLacking ? WarmupState.RESIDENT : RunOutcome.COMPLETE)
            .orElseThrow()
            .getMessage();
    if (status.is(RunOutcome.FAILED)) {
      return ConditionSpec.broken(
          "WarmupFailed", "waiting for " + subject + ", which has failed: " + why);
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
                : why));
  }
}

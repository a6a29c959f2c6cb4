package io.larder.operator.warmup;

import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.api.model.batch.v1.JobCondition;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.Jobs;
import io.larder.warmup.WarmupProgress;
import io.larder.warmup.WarmupProgress.Phase;
import java.util.Optional;

/**
 * The state of one Job of a WarmupJob. Only the Job's end decides whether it succeeded. The counts
 * come from the progress that the Job posts in Redis.
 */
public record RunOutcome(
    String phase, String reason, String message, boolean isWarning, WarmupProgress counts) {
  public static final String COMPLETE = "Complete";
  public static final String FAILED = "Failed";
  static final String SUSPENDED = "Suspended";

  static RunOutcome pending(ConditionSpec cause, WarmupProgress counts) {
    return new RunOutcome("Pending", cause.reason(), cause.message(), cause.isWarning(), counts);
  }

  static RunOutcome queued(ConditionSpec cause, WarmupProgress counts) {
    return new RunOutcome("Queued", cause.reason(), cause.message(), false, counts);
  }

  static RunOutcome failed(ConditionSpec cause) {
    return new RunOutcome(FAILED, cause.reason(), cause.message(), true, WarmupProgress.NONE);
  }

  static RunOutcome suspended(WarmupProgress counts) {
    return new RunOutcome(
        SUSPENDED,
        SUSPENDED,
        "spec.suspend is set",
        false,
        WarmupProgress.of(Phase.QUEUED, counts.files(), counts.bytesTotal(), counts.bytesDone()));
  }

  public static RunOutcome of(
      Job job, Optional<WarmupProgress> posted, Optional<String> podProblem) {
    WarmupProgress counts = posted.orElse(WarmupProgress.NONE);
    if (Jobs.ended(job, Jobs.COMPLETE).isPresent()) {
      // Redis may have lost the last report, in which case the Job's success means that all is
      // cached.
      WarmupProgress last =
          counts.phase() == Phase.COMPLETE
              ? counts
              : WarmupProgress.of(
                  Phase.COMPLETE, counts.files(), counts.bytesTotal(), counts.bytesTotal());
      String skipped = last.describeSkipped().map(links -> "; " + links).orElse("");
      String result =
          counts.phase() == Phase.COMPLETE && counts.bytesTotal() == 0
              ? "there was nothing to cache, as the paths hold no bytes"
              : "every block is on its owners' disks";
      return last.percent() == 100
          ? new RunOutcome(COMPLETE, COMPLETE, result + skipped, false, last)
          : new RunOutcome(
              COMPLETE,
              "Partial",
              last.describeWarming() + " is cached; the rest does not fit" + skipped,
              false,
              last);
    }
    Optional<JobCondition> failed = Jobs.ended(job, Jobs.FAILED);
    if (failed.isPresent()) {
      return counts.phase() == Phase.FAILED
          ? new RunOutcome(FAILED, counts.reason(), counts.message(), true, counts)
          : new RunOutcome(
              FAILED, "JobFailed", podProblem.orElse(failed.get().getMessage()), true, counts);
    }
    if (posted.isEmpty()) {
      return pending(
          podProblem
              .map(problem -> ConditionSpec.broken("PodFailing", problem))
              .orElse(
                  ConditionSpec.waiting(
                      "Starting", "the Job " + job.getMetadata().getName() + " is starting")),
          counts);
    }
    if (counts.outage().isPresent()) {
      return pending(ConditionSpec.broken(counts.reason(), counts.message()), counts);
    }
    return switch (counts.phase()) {
      case QUEUED ->
          new RunOutcome(
              "Queued", "Queued", "another warm-up of the group goes first", false, counts);
      case PLANNING -> new RunOutcome("Planning", "Running", "counting the files", false, counts);
      case WARMING -> new RunOutcome("Warming", "Running", counts.describeWarming(), false, counts);
      case VERIFYING, COMPLETE, FAILED ->
          new RunOutcome(
              "Verifying", "Running", "asking the members what they hold", false, counts);
    };
  }

  boolean isComplete() {
    return phase.equals(COMPLETE);
  }

  public boolean isOver() {
    return isComplete() || phase.equals(FAILED);
  }
}

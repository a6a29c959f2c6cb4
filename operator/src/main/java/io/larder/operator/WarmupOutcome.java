package io.larder.operator;

import io.fabric8.kubernetes.api.model.Condition;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.api.model.batch.v1.JobCondition;
import io.larder.config.Units;
import io.larder.crds.WarmupJob;
import io.larder.warmup.Progress;
import io.larder.warmup.Progress.Phase;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/** Where a warm-up stands. The Job's end decides; the counts come from its progress in Redis. */
record WarmupOutcome(
    String phase, String reason, String message, boolean alarming, Progress counts) {
  static final String COMPLETE = "Complete";
  static final String FAILED = "Failed";
  static final Progress NOTHING = new Progress(Phase.PLANNING, 0, 0, 0, "", "");

  static WarmupOutcome pending(Verdict why, Progress counts) {
    return new WarmupOutcome("Pending", why.reason(), why.message(), why.alarming(), counts);
  }

  static WarmupOutcome of(Job job, Optional<Progress> posted, Optional<String> podTrouble) {
    Progress counts = posted.orElse(NOTHING);
    if (ended(job, COMPLETE).isPresent()) {
      var all =
          new Progress(
              Phase.COMPLETE, counts.files(), counts.bytesTotal(), counts.bytesTotal(), "", "");
      return new WarmupOutcome(
          COMPLETE, COMPLETE, "every block is on its owner's disk", false, all);
    }
    Optional<JobCondition> failed = ended(job, FAILED);
    if (failed.isPresent()) {
      return counts.phase() == Phase.FAILED
          ? new WarmupOutcome(FAILED, counts.reason(), counts.message(), true, counts)
          : new WarmupOutcome(
              FAILED, "JobFailed", podTrouble.orElse(failed.get().getMessage()), true, counts);
    }
    if (posted.isEmpty()) {
      return pending(
          podTrouble
              .map(trouble -> Verdict.broken("PodFailing", trouble))
              .orElse(
                  Verdict.waiting(
                      "Starting", "the Job " + job.getMetadata().getName() + " is starting")),
          counts);
    }
    String phase =
        switch (counts.phase()) {
          case PLANNING -> "Planning";
          case WARMING -> "Warming";
          case VERIFYING, COMPLETE, FAILED -> "Verifying";
        };
    return new WarmupOutcome(
        phase,
        "Running",
        Units.formatSize(counts.bytesDone())
            + " of "
            + Units.formatSize(counts.bytesTotal())
            + " fetched",
        false,
        counts);
  }

  private static Optional<JobCondition> ended(Job job, String type) {
    return Optional.ofNullable(job.getStatus()).stream()
        .flatMap(status -> status.getConditions().stream())
        .filter(
            condition -> type.equals(condition.getType()) && "True".equals(condition.getStatus()))
        .findFirst();
  }

  /** What a status says, so that it can be kept when there is nothing new to observe. */
  static WarmupOutcome recorded(WarmupJob.Status status) {
    Condition complete = status.condition(COMPLETE).orElseThrow();
    var counts =
        new Progress(
            status.is(COMPLETE) ? Phase.COMPLETE : Phase.WARMING,
            status.files(),
            status.bytesTotal(),
            status.bytesDone(),
            "",
            "");
    return new WarmupOutcome(
        status.phase(), complete.getReason(), complete.getMessage(), status.is(FAILED), counts);
  }

  boolean isOver() {
    return phase.equals(COMPLETE) || phase.equals(FAILED);
  }

  List<Verdict> verdicts(boolean pinAsked) {
    var verdicts = new ArrayList<Verdict>();
    verdicts.add(new Verdict(COMPLETE, phase.equals(COMPLETE), reason, message, alarming));
    verdicts.add(new Verdict(FAILED, phase.equals(FAILED), reason, message, false));
    if (pinAsked) {
      verdicts.add(
          new Verdict(
              "Pinned",
              false,
              "Unsupported",
              "pin is not enforced: the data stays until other data needs its room",
              true));
    }
    return verdicts;
  }

  WarmupJob.Status status(long generation, List<Condition> conditions) {
    return new WarmupJob.Status(
        generation,
        conditions,
        phase,
        counts.files(),
        counts.bytesTotal(),
        counts.bytesDone(),
        counts.percent() + "%",
        Units.formatSize(counts.bytesTotal()));
  }
}

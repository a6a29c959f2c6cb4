package io.larder.kubectl.diagnosis;

import io.fabric8.kubernetes.api.model.Pod;
import io.larder.doctor.Finding;
import io.larder.kubectl.facts.ClaimFacts;
import io.larder.kubectl.facts.Mount;
import io.larder.kubectl.facts.PodFacts;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * How far a pod has come. It decides which faults can be the cause of its trouble: a missing Secret
 * holds up a new mount but not one that runs, and a group without members does the opposite.
 */
enum Stage {
  /** The pod waits at a gate, or is a Job's and does not exist yet. */
  GATED,
  UNSCHEDULED,
  /** This stage is a claim's: it is not bound, and does not wait for the scheduler. */
  BINDING,
  MOUNTING,
  /** The volumes are mounted, and a container cannot run for a cause of its own. */
  MOUNTED,
  RUNNING,
  /** A container has just ended with an error, which a failed call may have caused. */
  CRASHED,
  TERMINATING,
  ENDED;

  /** What happened longer ago than this says nothing about the present, nor the reverse. */
  static final Duration RECENT = Duration.ofMinutes(10);

  static Stage of(PodFacts facts) {
    Pod pod = facts.pod();
    if (facts.target().hasEnded()) {
      return Containers.crash(pod)
                  .filter(ended -> isRecent(ended.getFinishedAt(), facts.now()))
                  .isPresent()
              && pod.getStatus().getReason() == null
          ? CRASHED
          : ENDED;
    } else if (pod.isMarkedForDeletion()) {
      return TERMINATING;
    } else if (!facts.target().gates().isEmpty() || facts.target().podlessJob().isPresent()) {
      return GATED;
    } else if (pod.getSpec().getNodeName() == null) {
      return UNSCHEDULED;
    } else if (Containers.crash(pod).isPresent()) {
      return CRASHED;
    } else if (Containers.trouble(pod).isPresent()) {
      return MOUNTED;
    } else if (Mount.isRunning(pod) || Containers.isInitializing(pod)) {
      return RUNNING;
    }
    return Conditions.isTrue(pod, "PodReadyToStartContainers") ? MOUNTED : MOUNTING;
  }

  private static boolean isRecent(@Nullable String time, Instant now) {
    return time != null && Instant.parse(time).plus(RECENT).isAfter(now);
  }

  /** Returns the stage of one claim of a pod that is in this stage. */
  Stage of(ClaimFacts claim) {
    if (this == MOUNTING
        && claim.mount().filter(mount -> mount.link() == Mount.Link.PUBLISHED).isPresent()) {
      return MOUNTED;
    }
    boolean isEarly = this == GATED || this == UNSCHEDULED || this == MOUNTING;
    return isEarly && !claim.claim().isBound() && !ClaimCheck.waitsForScheduler(claim)
        ? BINDING
        : this;
  }

  boolean isAny(Stage... stages) {
    return List.of(stages).contains(this);
  }

  /** Turns the problems into warnings, unless this is one of the stages that they affect. */
  List<Finding> rate(List<Finding> findings, Stage... affected) {
    return isAny(affected) ? findings : findings.stream().map(Stage::asWarning).toList();
  }

  static Finding asWarning(Finding finding) {
    return finding.level() == Finding.Level.PROBLEM
        ? Finding.warning(finding.subject(), finding.cause(), finding.text(), finding.fix())
        : finding;
  }
}

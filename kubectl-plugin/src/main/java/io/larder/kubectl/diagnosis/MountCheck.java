package io.larder.kubectl.diagnosis;

import io.larder.base.metrics.Metric;
import io.larder.doctor.Finding;
import io.larder.doctor.MountChecks;
import io.larder.kubectl.facts.Activity;
import io.larder.kubectl.facts.ClaimFacts;
import io.larder.kubectl.facts.Mount;
import io.larder.kubectl.facts.NodeFacts;
import io.larder.kubectl.facts.PodFacts;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Stream;

/**
 * Checks that a claim has a mount that serves, and applies {@code larder doctor} to its metrics.
 */
record MountCheck(PodFacts pod, ClaimFacts claim, Mount mount, Stage stage) {
  /**
   * These findings of {@code larder doctor} mean failed calls. Its other problems mean slow ones.
   */
  private static final Set<String> FAILURES = Set.of("MetadataUnavailable", "StoreUnavailable");

  private MountPodCheck pods() {
    return new MountPodCheck(mount, pod.now());
  }

  private boolean isInUse() {
    return stage.isAny(Stage.RUNNING, Stage.CRASHED);
  }

  List<Finding> ofLoss() {
    return isInUse() && mount.link() == Mount.Link.UNPUBLISHED
        ? List.of(
            NextSteps.problem(
                claim.subject(),
                "MountLost",
                "the node plugin no longer serves this pod's mount, so calls on it fail"))
        : List.of();
  }

  List<Finding> ofPods() {
    // A pod that still waits will not be given a stale mount.
    List<Finding> findings =
        pods().findings().stream()
            .filter(found -> isInUse() || !found.cause().equals("MountStale"))
            .toList();
    if (!findings.isEmpty()) {
      return stage.rate(findings, Stage.MOUNTING, Stage.RUNNING, Stage.CRASHED);
    } else if (mount.pods().isEmpty() || mount.link() == Mount.Link.UNPUBLISHED) {
      return List.of();
    }
    return List.of(
        Finding.ok(
            pods().subject(),
            (mount.link() == Mount.Link.PUBLISHED
                    ? "it serves the claim "
                    : "its options match the claim ")
                + claim.claim().name()));
  }

  /** Says that nothing serves a mount that is in use. Other checks may know why. */
  List<Finding> ofAbsence() {
    if (!isInUse() || mount.link() == Mount.Link.UNPUBLISHED) {
      return List.of();
    } else if (mount.server().isEmpty()) {
      return List.of(
          NextSteps.problem(
              claim.subject(),
              "NoMountPod",
              "no mount pod runs for it, so calls on it wait or fail"));
    }
    // That the plugin has answered shows that the way to the node's pods is open.
    return claim.activity().isEmpty() && pod.node().flatMap(NodeFacts::published).isPresent()
        ? List.of(
            NextSteps.problem(
                pods().subject(),
                "MountPodNotServing",
                "it does not answer, so its server is starting, frozen or short of CPU"))
        : List.of();
  }

  List<Finding> ofFailures() {
    return stage.rate(
        ofMetrics().filter(found -> FAILURES.contains(found.cause())).toList(),
        Stage.MOUNTING,
        Stage.RUNNING,
        Stage.CRASHED);
  }

  List<Finding> ofCaches() {
    return stage.rate(
        ofMetrics().filter(found -> !FAILURES.contains(found.cause())).toList(), Stage.RUNNING);
  }

  private Stream<Finding> ofMetrics() {
    return claim.activity().stream().flatMap(activity -> ofMetrics(pods().subject(), activity));
  }

  static Stream<Finding> ofMetrics(String subject, Activity activity) {
    return MountChecks.of(activity.after(), false).stream()
        .filter(found -> found.level() != Finding.Level.OK)
        // A claim that writes, or that a profile has watched, is not meant to have passthrough.
        .filter(
            found ->
                !found.cause().equals("NoPassthrough")
                    || activity.after().sum(Metric.CACHE_RESIDENT_FILES) > 0)
        .map(
            found -> new Finding(found.level(), subject, found.cause(), found.text(), found.fix()));
  }

  private Optional<SpeedCheck> speed() {
    return claim
        .activity()
        .filter(activity -> activity.seconds() > 0)
        .map(activity -> new SpeedCheck(claim, mount, activity));
  }

  List<Finding> ofLimits() {
    return stage.rate(
        speed().map(check -> check.ofLimits(pods().subject())).orElse(List.of()),
        Stage.MOUNTING,
        Stage.RUNNING);
  }

  List<Finding> ofSpeed() {
    return stage == Stage.RUNNING ? speed().map(SpeedCheck::ofWaits).stream().toList() : List.of();
  }

  List<Finding> ofCpuLimit() {
    return ofLimits().stream().anyMatch(found -> found.cause().equals("MountPodThrottled"))
        ? List.of()
        : stage.rate(pods().ofCpuLimit(), Stage.RUNNING);
  }
}

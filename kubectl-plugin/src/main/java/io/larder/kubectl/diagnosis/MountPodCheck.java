package io.larder.kubectl.diagnosis;

import io.larder.crds.Api;
import io.larder.crds.PodTrouble;
import io.larder.doctor.Finding;
import io.larder.kubectl.facts.Mount;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/** Checks a mount's pods, and the health that the node plugin notes on them. */
record MountPodCheck(Mount mount, Instant now) {
  String subject() {
    return mount
        .server()
        .or(() -> mount.pods().stream().findFirst())
        .map(pod -> "mount pod " + pod.getMetadata().getName())
        .orElse("mount " + mount.name());
  }

  List<Finding> findings() {
    var findings = new ArrayList<Finding>();
    mount.pods().stream()
        .filter(pod -> PodTrouble.hasRunOutOfMemory(pod, now.minus(Stage.RECENT)))
        .findFirst()
        .ifPresent(
            pod ->
                findings.add(
                    NextSteps.problem(
                        subject(),
                        "MountPodOutOfMemory",
                        "it was killed for want of memory"
                            + Containers.limit(pod, "memory")
                                .map(limit -> ", with a limit of " + limit)
                                .orElse(""))));
    Optional<String> trouble =
        PodTrouble.among(mount.pods().stream().filter(pod -> !Mount.isRunning(pod)).toList());
    if (findings.isEmpty() && trouble.isPresent()) {
      Finding failing = Messages.problem(subject(), trouble.get(), "MountPodFailing");
      findings.add(mount.server().isPresent() ? Stage.asWarning(failing) : failing);
    } else if (findings.isEmpty() && mount.server().isEmpty() && !mount.pods().isEmpty()) {
      findings.add(NextSteps.warning(subject(), "MountPodNotServing", "it has not started yet"));
    }
    mount
        .server()
        .map(pod -> pod.getMetadata().getAnnotations().get(Api.HEALTH_ANNOTATION))
        .filter(health -> !health.equals("ok"))
        .ifPresent(
            health ->
                findings.add(
                    health.startsWith("stale: ")
                        ? Messages.stale(subject(), health)
                        : Messages.problem(subject(), health, "Degraded")));
    return findings;
  }

  /**
   * Reports a CPU limit of less than a core. One that nobody chose, as a LimitRange's default, is a
   * problem.
   */
  List<Finding> ofCpuLimit() {
    return mount.server().stream()
        .flatMap(
            pod ->
                Containers.limit(pod, "cpu")
                    .filter(limit -> limit.getNumericalAmount().doubleValue() < 1)
                    .stream()
                    .map(
                        limit ->
                            pod.getMetadata()
                                    .getAnnotations()
                                    .getOrDefault("kubernetes.io/limit-ranger", "")
                                    .matches("(?s).*cpu[^;]* limit for container mount.*")
                                ? NextSteps.problem(
                                    subject(),
                                    "MountPodThrottled",
                                    "a LimitRange in Larder's namespace limits its CPU to " + limit)
                                : NextSteps.warning(
                                    subject(),
                                    "MountPodThrottled",
                                    "its CPU is limited to " + limit)))
        .toList();
  }
}

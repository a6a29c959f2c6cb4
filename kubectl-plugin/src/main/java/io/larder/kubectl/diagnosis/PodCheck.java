package io.larder.kubectl.diagnosis;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.larder.doctor.Finding;
import io.larder.kubectl.facts.PodFacts;
import java.util.Optional;

/** Finds the trouble of a pod that is not Larder's. */
record PodCheck(PodFacts facts, Stage stage) {
  private static final String DESCRIBE = "See 'kubectl describe' for the pod.";

  /** Returns the state as kubectl would show it, as in "ContainerCreating on node-1". */
  String state() {
    Pod pod = facts.pod();
    if (facts.target().podlessJob().isPresent()) {
      return "without a pod";
    }
    String phase = requireNonNullElse(pod.getStatus().getPhase(), "Pending");
    String state =
        switch (stage) {
          case GATED -> "SchedulingGated";
          case MOUNTING -> "ContainerCreating";
          case TERMINATING -> "Terminating";
          case UNSCHEDULED, BINDING, MOUNTED, RUNNING, CRASHED, ENDED -> phase;
        };
    return state
        + (pod.getSpec().getNodeName() == null ? "" : " on " + pod.getSpec().getNodeName());
  }

  Optional<Finding> trouble() {
    Pod pod = facts.pod();
    return switch (stage) {
      case GATED ->
          otherGate()
              .or(
                  () ->
                      facts
                          .target()
                          .podlessJob()
                          .filter(_ -> facts.gates().isEmpty())
                          .flatMap(this::ofJob));
      case UNSCHEDULED, BINDING ->
          pod.getStatus().getConditions().stream()
              .filter(
                  condition ->
                      "PodScheduled".equals(condition.getType()) && condition.getMessage() != null)
              .findFirst()
              .map(
                  condition ->
                      problem(
                          "Unschedulable",
                          condition.getMessage(),
                          "Give the pod a node that suits it, or bind its other claims."));
      case MOUNTING -> latestWarning().or(this::pastOurVolumes);
      case MOUNTED -> ofContainers().or(this::latestWarning).or(this::pastOurVolumes);
      case CRASHED -> ofContainers();
      case RUNNING ->
          Conditions.isTrue(pod, Conditions.READY)
              ? Optional.empty()
              : latestWarning().filter(warning -> warning.cause().equals("Unhealthy"));
      case TERMINATING ->
          Optional.of(pod.getMetadata().getFinalizers())
              .filter(all -> !all.isEmpty())
              .map(
                  all ->
                      problem(
                          "Finalizers",
                          "its deletion waits for " + String.join(", ", all),
                          "Look at the controllers that own them."));
      case ENDED ->
          Optional.ofNullable(pod.getStatus().getReason())
              .map(
                  reason ->
                      problem(
                          reason,
                          requireNonNullElse(pod.getStatus().getMessage(), reason),
                          DESCRIBE))
              .or(() -> ofContainers().filter(_ -> "Failed".equals(pod.getStatus().getPhase())));
    };
  }

  private Optional<Finding> otherGate() {
    return facts.target().gates().stream()
        .filter(gate -> facts.gates().stream().noneMatch(ours -> ours.gate().text().equals(gate)))
        .findFirst()
        .map(
            gate ->
                problem(
                    "OtherGate",
                    "it waits at the gate " + gate,
                    "Look at the controller that owns that gate. Larder's read"
                        + " warmup.larder.io/NAME."));
  }

  private Optional<Finding> ofJob(Job job) {
    return Boolean.TRUE.equals(job.getSpec().getSuspend())
        ? Optional.of(
            problem("Suspended", "the Job is suspended", "Resume it, or look at its queue."))
        : latestWarning();
  }

  private Optional<Finding> ofContainers() {
    return Containers.trouble(facts.pod())
        .map(
            trouble ->
                problem(
                    trouble.reason(),
                    trouble.text(),
                    switch (trouble.reason()) {
                      case Containers.OOM_KILLED -> "Raise the container's memory limit.";
                      case "ContainerFailed" -> "See 'kubectl logs' for the pod.";
                      default -> DESCRIBE;
                    }));
  }

  /** Leaves out Larder's events, the scheduler's, and those about Larder's volumes. */
  private Optional<Finding> latestWarning() {
    return facts
        .events()
        .where(
            event ->
                event.isWarning()
                    && event
                        .reason()
                        .matches(
                            "Failed(?!Scheduling).*|Unhealthy|NetworkNotReady|BackoffLimitExceeded|DeadlineExceeded"))
        .where(
            event ->
                facts.claims().stream()
                    .noneMatch(claim -> claim.claim().isOurs() && ClaimCheck.isAbout(claim, event)))
        .latest()
        .map(event -> problem(event.reason(), event.message(), DESCRIBE));
  }

  private Optional<Finding> pastOurVolumes() {
    return facts.claims().stream().allMatch(claim -> stage.of(claim) == Stage.MOUNTED)
        ? Optional.of(
            problem(
                "Starting",
                "it waits for no volume of Larder's"
                    + facts
                        .events()
                        .withReason("Pulling")
                        .latest()
                        .map(event -> "; " + event.message())
                        .orElse(""),
                DESCRIBE))
        : Optional.empty();
  }

  private Finding problem(String cause, String text, String fix) {
    return Finding.problem(facts.target().name(), cause, text, fix);
  }
}

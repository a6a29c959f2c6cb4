package io.larder.kubectl.diagnosis;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.ContainerState;
import io.fabric8.kubernetes.api.model.ContainerStateTerminated;
import io.fabric8.kubernetes.api.model.ContainerStatus;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.Quantity;
import java.util.Objects;
import java.util.Optional;
import java.util.stream.Stream;

/** Reads the states of a pod's containers. */
final class Containers {
  static final String OOM_KILLED = "OOMKilled";

  /** What keeps one container from running, with the kubelet's reason. */
  record Trouble(String reason, String text) {}

  private Containers() {}

  private static Stream<ContainerStatus> all(Pod pod) {
    return Stream.concat(
            pod.getStatus().getInitContainerStatuses().stream(),
            pod.getStatus().getContainerStatuses().stream())
        .filter(container -> container.getState() != null);
  }

  static boolean isInitializing(Pod pod) {
    return pod.getStatus().getInitContainerStatuses().stream()
        .map(ContainerStatus::getState)
        .anyMatch(state -> state != null && state.getRunning() != null);
  }

  /**
   * The error with which a container that does not run has last ended, unless it ran out of memory.
   */
  static Optional<ContainerStateTerminated> crash(Pod pod) {
    return all(pod)
        .flatMap(container -> failureOf(container).stream())
        .filter(ended -> !OOM_KILLED.equals(ended.getReason()))
        .findFirst();
  }

  private static Optional<ContainerStateTerminated> failureOf(ContainerStatus container) {
    return Optional.ofNullable(
            container.getState().getWaiting() == null
                ? container.getState()
                : container.getLastState())
        .map(ContainerState::getTerminated)
        .filter(ended -> !Objects.equals(ended.getExitCode(), 0));
  }

  static Optional<Trouble> trouble(Pod pod) {
    return all(pod).flatMap(container -> troubleOf(container).stream()).findFirst();
  }

  private static Optional<Trouble> troubleOf(ContainerStatus container) {
    String subject = "the container " + container.getName();
    return failureOf(container)
        .map(
            ended ->
                OOM_KILLED.equals(ended.getReason())
                    ? new Trouble(OOM_KILLED, subject + " was killed for want of memory")
                    : new Trouble(
                        "ContainerFailed",
                        subject + " ended with the exit code " + ended.getExitCode()))
        .or(
            () ->
                Optional.ofNullable(container.getState().getWaiting())
                    .filter(
                        waiting ->
                            waiting.getReason() != null
                                && !waiting
                                    .getReason()
                                    .matches("ContainerCreating|PodInitializing"))
                    .map(
                        waiting ->
                            new Trouble(
                                waiting.getReason(),
                                subject
                                    + " cannot start: "
                                    + requireNonNullElse(
                                        waiting.getMessage(), waiting.getReason()))));
  }

  static Optional<Quantity> limit(Pod pod, String resource) {
    return Optional.ofNullable(pod.getSpec().getContainers().getFirst().getResources())
        .map(resources -> resources.getLimits().get(resource));
  }
}

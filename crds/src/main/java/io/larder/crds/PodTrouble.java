package io.larder.crds;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.ContainerState;
import io.fabric8.kubernetes.api.model.ContainerStateTerminated;
import io.fabric8.kubernetes.api.model.ContainerStateWaiting;
import io.fabric8.kubernetes.api.model.ContainerStatus;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodCondition;
import io.fabric8.kubernetes.api.model.PodStatus;
import java.time.Instant;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.stream.Stream;

/** Explains in a few words why a pod is not running, for conditions and events. */
public final class PodTrouble {
  private PodTrouble() {}

  /**
   * Returns the problem of the first pod that has one. A pod that is merely still starting has
   * none.
   */
  public static Optional<String> among(List<Pod> pods) {
    return pods.stream().flatMap(pod -> of(pod).stream()).findFirst();
  }

  private static Optional<String> of(Pod pod) {
    return wordsOf(pod)
        .map(problem -> "the pod " + pod.getMetadata().getName() + " says: " + problem);
  }

  /** Returns a pod's problem without the pod's name, for a message that outlasts the pod. */
  public static Optional<String> wordsOf(Pod pod) {
    PodStatus status = requireNonNullElse(pod.getStatus(), new PodStatus());
    Stream<String> unscheduled =
        status.getConditions().stream()
            .filter(
                condition ->
                    "PodScheduled".equals(condition.getType())
                        && "False".equals(condition.getStatus()))
            .map(PodCondition::getMessage);
    Stream<String> stuck =
        Stream.concat(
                status.getInitContainerStatuses().stream(), status.getContainerStatuses().stream())
            .flatMap(container -> of(container).stream());
    return Stream.concat(unscheduled, stuck)
        .filter(Objects::nonNull)
        .findFirst()
        .or(() -> Optional.ofNullable(status.getMessage()));
  }

  private static Optional<String> of(ContainerStatus container) {
    ContainerStateWaiting waiting =
        container.getState() == null ? null : container.getState().getWaiting();
    return Stream.of(container.getState(), container.getLastState())
        .filter(
            state ->
                state != null
                    && state.getTerminated() != null
                    && !Boolean.TRUE.equals(container.getReady()))
        .map(ContainerState::getTerminated)
        .filter(ended -> !Objects.equals(ended.getExitCode(), 0))
        .map(PodTrouble::errorMessage)
        .findFirst()
        .or(() -> Optional.ofNullable(waiting).map(ContainerStateWaiting::getMessage));
  }

  /**
   * Returns the command's own error message if it printed one, or else the exit code. The other
   * lines of the log are not used, because they may be a stack trace.
   */
  private static String errorMessage(ContainerStateTerminated ended) {
    return requireNonNullElse(ended.getMessage(), "")
        .lines()
        .filter(line -> line.startsWith("larder: "))
        .map(line -> line.substring("larder: ".length()))
        .findFirst()
        .orElse(ended.getReason() + ", exit code " + ended.getExitCode());
  }

  /** Whether a container has been killed for want of memory since then, even if it runs again. */
  public static boolean hasRunOutOfMemory(Pod pod, Instant since) {
    return requireNonNullElse(pod.getStatus(), new PodStatus()).getContainerStatuses().stream()
        .flatMap(container -> Stream.of(container.getState(), container.getLastState()))
        .filter(state -> state != null && state.getTerminated() != null)
        .map(ContainerState::getTerminated)
        .anyMatch(
            ended ->
                "OOMKilled".equals(ended.getReason())
                    && (ended.getFinishedAt() == null
                        || Instant.parse(ended.getFinishedAt()).isAfter(since)));
  }
}

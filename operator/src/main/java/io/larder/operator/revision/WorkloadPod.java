package io.larder.operator.revision;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.ContainerState;
import io.fabric8.kubernetes.api.model.ContainerStateWaiting;
import io.fabric8.kubernetes.api.model.ContainerStatus;
import io.fabric8.kubernetes.api.model.Pod;
import io.larder.operator.common.PodCache;
import java.util.Optional;

/**
 * A pod beside the template that it should follow. The pod comes from a {@link PodCache}.
 *
 * @param actual what the pod runs with
 * @param wanted the template's revision
 */
public record WorkloadPod(Workload workload, Pod pod, PodRevision actual, PodRevision wanted) {
  /** What a pod needs, apart from labels and annotations, which disturb nothing. */
  public enum Change {
    NONE,
    /** A new image is patched in. The kubelet restarts the container, and the volumes stay. */
    RESTART,
    /** The pod is deleted, and its controller creates another. */
    REPLACE
  }

  public String name() {
    return pod.getMetadata().getName();
  }

  public Change change() {
    boolean hasNewImage = !Images.areSame(actual.image(), wanted.image());
    if (!actual.spec().equals(wanted.spec())
        || isRestartRequested()
        || (!actual.pull().equals(wanted.pull()) && (hasNewImage || cannotPull()))
        // Any change may be what such a pod is waiting for, and it has nothing to lose.
        || (hasNeverRun() && !actual.template().equals(wanted.template()))) {
      return Change.REPLACE;
    }
    return hasNewImage ? Change.RESTART : Change.NONE;
  }

  /** Whether the resource's owner has changed something, and not only the chart. */
  public boolean isChangedByOwner() {
    return !actual.source().equals(wanted.source()) || isRestartRequested();
  }

  /** Whether somebody has run {@code kubectl rollout restart} since the pod was created. */
  private boolean isRestartRequested() {
    String time = workload.template().getMetadata().getAnnotations().get(PodCache.RESTARTED_AT);
    return time != null
        && !time.equals(pod.getMetadata().getAnnotations().get(PodCache.RESTARTED_AT));
  }

  public boolean isTerminating() {
    return pod.getMetadata().getDeletionTimestamp() != null;
  }

  public boolean hasNeverRun() {
    return "Pending".equals(pod.getStatus().getPhase())
        && container()
            .filter(
                status ->
                    status.getContainerID() != null
                        || requireNonNullElse(status.getRestartCount(), 0) > 0)
            .isEmpty();
  }

  private boolean cannotPull() {
    return container()
        .map(ContainerStatus::getState)
        .map(ContainerState::getWaiting)
        .map(ContainerStateWaiting::getReason)
        .filter(reason -> reason.contains("Pull"))
        .isPresent();
  }

  /** Returns the status of Larder's container, beside which admission may have put others. */
  public Optional<ContainerStatus> container() {
    return pod.getStatus().getContainerStatuses().stream()
        .filter(status -> workload.containerName().equals(status.getName()))
        .findFirst();
  }
}

package io.larder.operator.common;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.client.KubernetesClient;
import java.util.List;
import java.util.Optional;

/** Explains and replaces the operator's Jobs that get no pod onto a node. */
public record UnstartedJobs(OperatorContext operator, KubernetesClient client) {
  /**
   * Returns why the Job has no pod, if it is suspended or its pods are refused. The operator leaves
   * {@code suspend} to whoever has set it.
   *
   * @param pods must include the Job's pods; any others are ignored
   */
  public Optional<ConditionSpec> obstacleOf(Job job, List<Pod> pods) {
    if (Jobs.isSuspended(job) && !Jobs.hasEnded(job)) {
      String queue = job.getMetadata().getLabels().get(Jobs.QUEUE_LABEL);
      return Optional.of(
          ConditionSpec.broken(
              "JobSuspended",
              "the Job "
                  + job.getMetadata().getName()
                  + " is suspended"
                  + (queue == null
                      ? "; if Kueue manages all Jobs, set " + Jobs.QUEUE_LABEL + " in pod.labels"
                      : " until Kueue admits it from the queue '" + queue + "'")));
    }
    return operator.refusals().of(client, job, pods);
  }

  /**
   * Deletes a Job that has no pod on a node if its resource has been edited since, and returns
   * whether it did. A Job's template cannot change, and the edit may be what lets its pod start.
   */
  public boolean deleteIfOutdated(HasMetadata resource, Job job, List<Pod> pods) {
    return deleteIfOutdated(String.valueOf(resource.getMetadata().getGeneration()), job, pods);
  }

  /** The same for a Job that is built from several resources, whose generations it has recorded. */
  public boolean deleteIfOutdated(String current, Job job, List<Pod> pods) {
    String generation = job.getMetadata().getAnnotations().get(Jobs.GENERATION_ANNOTATION);
    boolean isOutdated =
        !Jobs.hasEnded(job)
            && !current.equals(generation)
            && pods.stream()
                .filter(pod -> pod.hasOwnerReferenceFor(job))
                .noneMatch(UnstartedJobs::isOnANode);
    if (isOutdated) {
      client.resource(job).delete();
    }
    return isOutdated;
  }

  private static boolean isOnANode(Pod pod) {
    return switch (pod.getStatus().getPhase()) {
      case "Failed" -> false;
      case "Pending" ->
          pod.getStatus().getConditions().stream()
              .anyMatch(
                  condition ->
                      "PodScheduled".equals(condition.getType())
                          && "True".equals(condition.getStatus()));
      case null, default -> true;
    };
  }
}

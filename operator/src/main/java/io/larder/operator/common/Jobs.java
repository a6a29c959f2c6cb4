package io.larder.operator.common;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.ObjectMetaBuilder;
import io.fabric8.kubernetes.api.model.PodSpecBuilder;
import io.fabric8.kubernetes.api.model.PodTemplateSpec;
import io.fabric8.kubernetes.api.model.Quantity;
import io.fabric8.kubernetes.api.model.ResourceRequirements;
import io.fabric8.kubernetes.api.model.ResourceRequirementsBuilder;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.api.model.batch.v1.JobBuilder;
import io.fabric8.kubernetes.api.model.batch.v1.JobCondition;
import io.fabric8.kubernetes.api.model.batch.v1.JobStatus;
import io.larder.base.Hashing;
import io.larder.crds.Api;
import io.larder.crds.Installation;
import io.larder.crds.PodSettings;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** Builds the Jobs in which the operator runs {@code larder} commands, and reads how they ended. */
public final class Jobs {
  public static final String COMPLETE = "Complete";
  public static final String FAILED = "Failed";

  /** The label that names the queue in which Kueue admits a job. */
  public static final String QUEUE_LABEL = "kueue.x-k8s.io/queue-name";

  /** The annotation that holds the generation of the resource that a Job was built from. */
  public static final String GENERATION_ANNOTATION = Api.GROUP + "/generation";

  private static final int MAX_PREFIX_LENGTH = 40;

  private Jobs() {}

  /**
   * Returns the start of the names of a resource's Jobs. It contains a hash of the UID, so that a
   * new resource of the same name never takes the result of an old Job for its own.
   */
  public static String baseName(HasMetadata resource) {
    String name = resource.getMetadata().getName().replace('.', '-');
    return name.substring(0, Math.min(name.length(), MAX_PREFIX_LENGTH))
        + "-"
        + Hashing.shortName(resource.getMetadata().getUid(), 3);
  }

  /**
   * Returns a Job in the resource's namespace that runs the pod to its end, and has no owner. A pod
   * that is evicted or preempted always runs again. The Job has its pod's labels, because Kueue
   * reads a queue's name there.
   *
   * @param retries how often a pod that fails is replaced
   * @param finalExitCodes the exit codes that end the Job at once, in ascending order
   */
  public static Job of(
      Installation installation,
      HasMetadata resource,
      String name,
      Map<String, String> labels,
      PodSpecBuilder pod,
      @Nullable PodSettings settings,
      int retries,
      List<Integer> finalExitCodes) {
    PodTemplateSpec template =
        installation.template(
            resource.getMetadata().getNamespace(),
            new ObjectMetaBuilder().withLabels(labels).build(),
            pod.withRestartPolicy("Never").build(),
            settings);
    return new JobBuilder()
        .withNewMetadata()
        .withName(name)
        .withNamespace(resource.getMetadata().getNamespace())
        .withLabels(template.getMetadata().getLabels())
        .addToAnnotations(
            GENERATION_ANNOTATION, String.valueOf(resource.getMetadata().getGeneration()))
        .endMetadata()
        .withNewSpec()
        .withBackoffLimit(retries)
        .withNewPodFailurePolicy()
        .addNewRule()
        .withAction("Ignore")
        .addNewOnPodCondition("True", "DisruptionTarget")
        .endRule()
        .addNewRule()
        .withAction("FailJob")
        .withNewOnExitCodes()
        .withOperator("In")
        .withValues(finalExitCodes)
        .endOnExitCodes()
        .endRule()
        .endPodFailurePolicy()
        .withTemplate(template)
        .endSpec()
        .build();
  }

  /** Returns the default resources of a pod through which no data passes. */
  public static ResourceRequirements smallResources() {
    return new ResourceRequirementsBuilder()
        .addToRequests("cpu", new Quantity("100m"))
        .addToRequests("memory", new Quantity("128Mi"))
        .addToLimits("memory", new Quantity("1Gi"))
        .build();
  }

  /** The operator never suspends a Job, but a queue such as Kueue does until it admits it. */
  public static boolean isSuspended(Job job) {
    return job.getSpec() != null && Boolean.TRUE.equals(job.getSpec().getSuspend());
  }

  /** Returns when the Job was created, or last resumed. */
  public static Instant startTime(Job job) {
    return Instant.parse(
        Optional.ofNullable(job.getStatus())
            .map(JobStatus::getStartTime)
            .orElse(job.getMetadata().getCreationTimestamp()));
  }

  public static boolean hasEnded(Job job) {
    return ended(job, COMPLETE).isPresent() || ended(job, FAILED).isPresent();
  }

  /** Returns the Job's condition {@link #COMPLETE} or {@link #FAILED}, if it is true. */
  public static Optional<JobCondition> ended(Job job, String type) {
    return Optional.ofNullable(job.getStatus()).stream()
        .flatMap(status -> status.getConditions().stream())
        .filter(
            condition -> type.equals(condition.getType()) && "True".equals(condition.getStatus()))
        .findFirst();
  }
}

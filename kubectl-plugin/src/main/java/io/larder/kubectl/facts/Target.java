package io.larder.kubectl.facts;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodBuilder;
import io.fabric8.kubernetes.api.model.PodSchedulingGate;
import io.fabric8.kubernetes.api.model.PodStatus;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.client.informers.cache.Cache;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.kubectl.api.ClusterReader;
import io.larder.kubectl.api.Lookup;
import java.util.Comparator;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * The pod that a command's argument stands for.
 *
 * @param podlessJob a Job that has no pod; {@code pod} is then made from its template
 * @param note how the pod was chosen, or empty if the user named it
 */
public record Target(Pod pod, Optional<Job> podlessJob, String note) {
  /** Of a Job's pods, one in the earliest of these phases says the most. */
  private static final List<String> PHASES =
      List.of("Pending", "Running", "Unknown", "Failed", "Succeeded");

  /** Finds {@code NAME}, {@code pod/NAME} or {@code job/NAME}. */
  public static Target find(ClusterReader reader, String namespace, String argument) {
    String name = argument.substring(argument.indexOf('/') + 1);
    String kind = argument.contains("/") ? argument.substring(0, argument.indexOf('/')) : "pod";
    return switch (kind.toLowerCase(Locale.ROOT)) {
      case "pod", "pods", "po" ->
          new Target(require(reader, Pod.class, namespace, name), Optional.empty(), "");
      case "job", "jobs", "job.batch", "jobs.batch" ->
          of(reader, require(reader, Job.class, namespace, name));
      default ->
          throw LarderException.invalid(
              "'" + argument + "' is neither a pod nor a Job; give NAME, pod/NAME or job/NAME");
    };
  }

  private static <T extends HasMetadata> T require(
      ClusterReader reader, Class<T> kind, String namespace, String name) {
    return switch (reader.get(kind, namespace, name)) {
      case Lookup.Found<T>(T object) -> object;
      case Lookup.Missing<T>(String suggestion) ->
          throw LarderException.invalid(
              "there is no %s '%s' in the namespace %s%s"
                  .formatted(HasMetadata.getSingular(kind), name, namespace, suggestion));
      case Lookup.Unknown<T> _ -> throw unreadable(reader);
    };
  }

  private static LarderException unreadable(ClusterReader reader) {
    return new LarderException(Reason.NOT_PERMITTED, "cannot read " + reader.gaps().getLast());
  }

  private static Target of(ClusterReader reader, Job job) {
    String selector =
        job.getSpec().getSelector().getMatchLabels().entrySet().stream()
            .map(Object::toString)
            .collect(Collectors.joining(","));
    List<Pod> pods =
        reader
            .list(Pod.class, job.getMetadata().getNamespace(), selector, "")
            .orElseThrow(() -> unreadable(reader));
    String name = job.getMetadata().getName();
    boolean isComplete = job.getStatus() != null && job.getStatus().getCompletionTime() != null;
    return pods.stream()
        .filter(pod -> !isComplete || "Succeeded".equals(pod.getStatus().getPhase()))
        .min(
            Comparator.<Pod>comparingInt(pod -> PHASES.indexOf(pod.getStatus().getPhase()))
                .thenComparing(
                    pod -> pod.getMetadata().getCreationTimestamp(), Comparator.reverseOrder()))
        .map(
            pod ->
                new Target(
                    pod,
                    Optional.empty(),
                    pods.size() == 1
                        ? ""
                        : "This is one of the " + pods.size() + " pods of the Job " + name + "."))
        .orElseGet(
            () ->
                new Target(
                    new PodBuilder()
                        .withMetadata(job.getMetadata())
                        .withSpec(job.getSpec().getTemplate().getSpec())
                        .withStatus(new PodStatus())
                        .build(),
                    Optional.of(job),
                    ""));
  }

  public String namespace() {
    return pod.getMetadata().getNamespace();
  }

  /** Returns a name such as "pod vision/train". */
  public String name() {
    return (podlessJob.isPresent() ? "Job " : "pod ") + Cache.metaNamespaceKeyFunc(pod);
  }

  /** The names of all gates at which it waits: the pod's own, or the Job's in Kueue. */
  public List<String> gates() {
    if (podlessJob.isEmpty()) {
      return pod.getSpec().getSchedulingGates().stream().map(PodSchedulingGate::getName).toList();
    }
    return Stream.of(
            pod.getMetadata()
                .getAnnotations()
                .getOrDefault("kueue.x-k8s.io/admission-gated-by", "")
                .split(",", -1))
        .map(String::strip)
        .filter(gate -> !gate.isEmpty())
        .toList();
  }

  public boolean hasEnded() {
    return Stream.of("Succeeded", "Failed")
        .anyMatch(phase -> phase.equals(pod.getStatus().getPhase()));
  }
}

package io.larder.operator.common;

import static java.util.Objects.requireNonNullElse;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.fabric8.kubernetes.api.model.Event;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.apps.DaemonSet;
import io.fabric8.kubernetes.api.model.apps.DaemonSetStatus;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.time.Instant;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.regex.Pattern;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Tells why a Job, StatefulSet or DaemonSet lacks pods, in the API server's own words. A pod that a
 * quota, a LimitRange, Pod Security, a policy or a webhook refuses never exists, so the only trace
 * is a {@code FailedCreate} event of its workload.
 *
 * <p>Events are too many to watch. They are listed only while pods are missing, so a caller that
 * waits for pods must ask again on a timer.
 *
 * <p>The age of an event does not tell whether the refusal still holds: a controller pauses for up
 * to 17 minutes between attempts, and after 25 warnings it records only one in 5 minutes. That is
 * often enough to outlast the hour after which events expire. A refusal therefore counts until the
 * workload has all its pods, or has created a pod since.
 */
public final class PodRefusals {
  /** The reason of the conditions that this class returns. */
  public static final String REASON = "PodRefused";

  /** A listing is reused for this long, so it is of no use to ask more often. */
  public static final Duration LIST_INTERVAL = Duration.ofSeconds(5);

  private static final Logger LOG = LoggerFactory.getLogger(PodRefusals.class);
  private static final String FAILED_CREATE = "FailedCreate";
  private static final int MAX_WORDS_CHARS = 700;

  /**
   * What precedes the cause. It includes the pod's name, which is new in each attempt and would
   * change the status every time.
   */
  private static final Pattern PREAMBLE =
      Pattern.compile(
          "^(\\(combined from similar events\\): )?"
              + "(Error creating: |[Cc]reate (Pod|Claim) .*? failed error: )?"
              + "(pods \"[^\"]*\" is forbidden: |Pod \"[^\"]*\" is invalid: )?");

  /** The workloads of one kind in one namespace share a listing, as there may be a thousand. */
  private record Scope(String namespace, String kind) {}

  private record Refusal(Instant time, String words) {}

  private final Cache<Scope, Map<String, Refusal>> latestByUid;

  public PodRefusals(Environment env) {
    latestByUid =
        Caffeine.newBuilder().ticker(env::nanoTime).expireAfterWrite(LIST_INTERVAL).build();
  }

  /**
   * Returns a Ready condition that is false if the workload lacks pods because they are refused.
   *
   * @param workload a Job, StatefulSet or DaemonSet as the API server has it
   * @param pods must include the workload's pods; any others are ignored
   */
  public Optional<ConditionSpec> of(KubernetesClient client, HasMetadata workload, List<Pod> pods) {
    List<Pod> own = pods.stream().filter(pod -> pod.hasOwnerReferenceFor(workload)).toList();
    if (!lacksPods(workload, own)) {
      return Optional.empty();
    }
    var scope = new Scope(workload.getMetadata().getNamespace(), workload.getKind());
    // Cache.get would hold a lock during the request, which other namespaces may share.
    Map<String, Refusal> refusals = latestByUid.getIfPresent(scope);
    if (refusals == null) {
      refusals = list(client, scope);
      latestByUid.put(scope, refusals);
    }
    return Optional.ofNullable(refusals.get(workload.getMetadata().getUid()))
        .filter(refusal -> own.stream().noneMatch(pod -> isNewer(pod, refusal)))
        .map(
            refusal ->
                ConditionSpec.broken(
                    REASON,
                    "the %s %s cannot create a pod: %s"
                        .formatted(
                            workload.getKind(),
                            workload.getMetadata().getName(),
                            refusal.words())));
  }

  private static boolean lacksPods(HasMetadata workload, List<Pod> pods) {
    return switch (workload) {
      case Job job ->
          !Jobs.hasEnded(job)
              && !Jobs.isSuspended(job)
              && pods.stream().allMatch(pod -> "Failed".equals(pod.getStatus().getPhase()));
      case StatefulSet set -> pods.size() < requireNonNullElse(set.getSpec().getReplicas(), 1);
      case DaemonSet set -> {
        DaemonSetStatus status = requireNonNullElse(set.getStatus(), new DaemonSetStatus());
        yield status.getObservedGeneration() == null
            || requireNonNullElse(status.getCurrentNumberScheduled(), 0)
                < requireNonNullElse(status.getDesiredNumberScheduled(), 0);
      }
      default -> throw new IllegalArgumentException("a " + workload.getKind() + " has no pods");
    };
  }

  private static boolean isNewer(Pod pod, Refusal refusal) {
    return Instant.parse(pod.getMetadata().getCreationTimestamp()).isAfter(refusal.time());
  }

  /** A listing that fails only hides the cause, and must not hold up the reconciliation. */
  private static Map<String, Refusal> list(KubernetesClient client, Scope scope) {
    var latest = new HashMap<String, Refusal>();
    try {
      for (Event event :
          client
              .v1()
              .events()
              .inNamespace(scope.namespace())
              .withField("reason", FAILED_CREATE)
              .withField("involvedObject.kind", scope.kind())
              .list()
              .getItems()) {
        if (FAILED_CREATE.equals(event.getReason()) && event.getMessage() != null) {
          latest.merge(
              event.getInvolvedObject().getUid(),
              new Refusal(timeOf(event), wordsOf(event)),
              (one, other) -> one.time().isAfter(other.time()) ? one : other);
        }
      }
    } catch (KubernetesClientException e) {
      LOG.warn(
          "cannot list the events in {}: {}", scope.namespace(), ConditionSpec.broken(e).message());
    }
    return latest;
  }

  /** Returns when the event last happened, whichever of the two event APIs recorded it. */
  private static Instant timeOf(Event event) {
    if (event.getSeries() != null && event.getSeries().getLastObservedTime() != null) {
      return Instant.parse(event.getSeries().getLastObservedTime().getTime());
    }
    return Instant.parse(
        requireNonNullElse(event.getLastTimestamp(), event.getMetadata().getCreationTimestamp()));
  }

  private static String wordsOf(Event event) {
    String words =
        PREAMBLE.matcher(event.getMessage()).replaceFirst("").strip().replaceAll("\\s+", " ");
    return words.length() > MAX_WORDS_CHARS ? words.substring(0, MAX_WORDS_CHARS - 1) + "…" : words;
  }
}

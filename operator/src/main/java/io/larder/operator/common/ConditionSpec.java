package io.larder.operator.common;

import io.fabric8.kubernetes.client.CustomResource;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.javaoperatorsdk.operator.OperatorException;
import io.larder.base.LarderException;
import io.larder.crds.Observed;
import java.util.List;
import java.util.Objects;
import java.util.Optional;

/**
 * A status condition as a reconciler decides it. {@link StatusWriter} adds its time and generation.
 *
 * @param isWarning whether the user should act, which makes the condition's event a Warning
 */
public record ConditionSpec(
    String type, boolean isTrue, String reason, String message, boolean isWarning) {
  public static final String READY = "Ready";

  private static final int MAX_NAMED_BLOCKERS = 5;

  public static ConditionSpec ready(String message) {
    return new ConditionSpec(READY, true, "Ready", message, false);
  }

  /** The resource is not ready yet, but will be without anybody's help. */
  public static ConditionSpec waiting(String reason, String message) {
    return new ConditionSpec(READY, false, reason, message, false);
  }

  /** The resource will not be ready until somebody fixes the cause. */
  public static ConditionSpec broken(String reason, String message) {
    return new ConditionSpec(READY, false, reason, message, true);
  }

  /** Describes any failure as a Ready condition that is false. */
  public static ConditionSpec broken(Exception failure) {
    return switch (failure) {
      case LarderException known -> broken(known.reason().camelCase(), known.getMessage());
      case KubernetesClientException api ->
          broken(
              "ApiError",
              api.getStatus() != null && api.getStatus().getMessage() != null
                  ? api.getStatus().getMessage()
                  : LarderException.describe(api));
      case OperatorException wrapped when wrapped.getCause() instanceof RuntimeException cause ->
          broken(cause);
      default -> broken("Unforeseen", "the operator failed; its log says how");
    };
  }

  /**
   * Describes a foreseen failure as a Ready condition that is false, and rethrows any other, so
   * that the SDK retries and counts it. A namespace that is being deleted refuses new objects; that
   * counts as foreseen, because no retry can help.
   */
  public static ConditionSpec brokenOrRethrow(RuntimeException failure) {
    if (failure instanceof LarderException || isNamespaceTerminating(failure)) {
      return broken(failure);
    }
    throw failure;
  }

  private static boolean isNamespaceTerminating(RuntimeException failure) {
    return failure instanceof KubernetesClientException api
        && api.getStatus() != null
        && api.getStatus().getDetails() != null
        && api.getStatus().getDetails().getCauses().stream()
            .anyMatch(cause -> "NamespaceTerminating".equals(cause.getReason()));
  }

  /** Returns a Stalled condition with this one's cause, to show it without changing Ready. */
  public ConditionSpec asStalled() {
    return new ConditionSpec("Stalled", true, reason, message, true);
  }

  /**
   * Says why a resource that the caller depends on is not ready, or returns empty if it is ready.
   */
  public static Optional<ConditionSpec> unlessReady(CustomResource<?, ? extends Observed> other) {
    Observed status = other.getStatus();
    if (status != null
        && status.is(READY)
        && Objects.equals(other.getMetadata().getGeneration(), status.observedGeneration())) {
      return Optional.empty();
    }
    String why =
        status == null || status.is(READY)
            ? ""
            : status.condition(READY).map(ready -> ": " + ready.getMessage()).orElse("");
    return Optional.of(
        waiting(
            other.getKind() + "NotReady",
            "the "
                + other.getKind()
                + " '"
                + other.getMetadata().getName()
                + "' is not ready"
                + why));
  }

  /** The name may have another namespace before it, as in {@code ml/gpu}. */
  public static ConditionSpec missing(String kind, String name) {
    return broken(
        kind + "Missing",
        "there is no "
            + kind
            + " '"
            + name
            + "'"
            + (name.contains("/") ? "" : " in this namespace"));
  }

  /** Says what a deletion is waiting for. */
  public static ConditionSpec inUse(List<String> blockers) {
    int named = Math.min(blockers.size(), MAX_NAMED_BLOCKERS);
    String message =
        "its deletion waits for "
            + String.join(", ", blockers.subList(0, named))
            + (blockers.size() > named ? " and " + (blockers.size() - named) + " more" : "");
    return new ConditionSpec("InUse", true, "InUse", message, true);
  }
}

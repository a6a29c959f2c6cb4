package io.larder.operator.common;

import io.fabric8.kubernetes.client.CustomResource;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.javaoperatorsdk.operator.OperatorException;
import io.larder.base.LarderException;
import io.larder.crds.Observed;
import java.util.Objects;
import java.util.Optional;
import org.slf4j.LoggerFactory;

/** A condition, before it is given its time and generation. */
public record ConditionSpec(
    String type, boolean holds, String reason, String message, boolean alarming) {
  public static final String READY = "Ready";

  public static ConditionSpec ready(String message) {
    return new ConditionSpec(READY, true, "Ready", message, false);
  }

  /** Not ready, on the way there. */
  public static ConditionSpec waiting(String reason, String message) {
    return new ConditionSpec(READY, false, reason, message, false);
  }

  /** Not ready, until somebody does something. */
  public static ConditionSpec broken(String reason, String message) {
    return new ConditionSpec(READY, false, reason, message, true);
  }

  public static ConditionSpec broken(RuntimeException failure) {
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
      default -> {
        LoggerFactory.getLogger(ConditionSpec.class).error("a reconciliation failed", failure);
        yield broken("Unforeseen", "the operator failed; its log says how");
      }
    };
  }

  /** Why a resource that this one depends on is not ready; empty if it is. */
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

  public static ConditionSpec missing(String kind, String name) {
    return broken(kind + "Missing", "there is no " + kind + " '" + name + "' in this namespace");
  }
}

package io.larder.operator;

import io.fabric8.kubernetes.client.CustomResource;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.javaoperatorsdk.operator.OperatorException;
import io.larder.base.LarderException;
import io.larder.crds.Observed;
import java.util.Objects;
import java.util.Optional;
import org.slf4j.LoggerFactory;

/** A condition, before it is given its time and generation. */
record Verdict(String type, boolean holds, String reason, String message, boolean alarming) {
  static final String READY = "Ready";

  static Verdict ready(String message) {
    return new Verdict(READY, true, "Ready", message, false);
  }

  /** Not ready, on the way there. */
  static Verdict waiting(String reason, String message) {
    return new Verdict(READY, false, reason, message, false);
  }

  /** Not ready, until somebody does something. */
  static Verdict broken(String reason, String message) {
    return new Verdict(READY, false, reason, message, true);
  }

  static Verdict broken(RuntimeException failure) {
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
        LoggerFactory.getLogger(Verdict.class).error("a reconciliation failed", failure);
        yield broken("Unforeseen", "the operator failed; its log says how");
      }
    };
  }

  /** Why a resource that this one depends on is not ready; empty if it is. */
  static Optional<Verdict> unlessReady(CustomResource<?, ? extends Observed> other) {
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

  static Verdict missing(String kind, String name) {
    return broken(kind + "Missing", "there is no " + kind + " '" + name + "' in this namespace");
  }
}

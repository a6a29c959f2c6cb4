package io.larder.kubectl.diagnosis;

import io.fabric8.kubernetes.api.model.Condition;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.client.CustomResource;
import io.larder.crds.Observed;
import io.larder.doctor.Finding;
import io.larder.kubectl.api.Lookup;
import io.larder.kubectl.facts.Named;
import java.util.List;
import java.util.Optional;
import java.util.function.Function;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Turns missing objects and the conditions of resources into findings. */
final class Conditions {
  static final String READY = "Ready";

  private Conditions() {}

  static boolean isTrue(Pod pod, String type) {
    return pod.getStatus().getConditions().stream()
        .anyMatch(
            condition -> type.equals(condition.getType()) && "True".equals(condition.getStatus()));
  }

  static Optional<Condition> withStatus(@Nullable Observed status, String type, boolean isTrue) {
    return Optional.ofNullable(status)
        .flatMap(found -> found.condition(type))
        .filter(condition -> (isTrue ? "True" : "False").equals(condition.getStatus()));
  }

  /**
   * Checks an object that was found, reports one that is missing, and says nothing of one that
   * cannot be seen.
   */
  static <T extends HasMetadata> List<Finding> ofObject(
      Named<T> named, Function<T, List<Finding>> check) {
    return switch (named.lookup()) {
      case Lookup.Found<T>(T object) -> check.apply(object);
      case Lookup.Missing<T>(String suggestion) ->
          List.of(
              NextSteps.problem(
                  named.subject(),
                  named.kind().replace("PersistentVolume", "") + "Missing",
                  "it does not exist" + suggestion));
      case Lookup.Unknown<T> _ -> List.of();
    };
  }

  /** Reports the condition Ready, followed by the conditions that any resource may have. */
  static List<Finding> ofResource(CustomResource<?, ? extends Observed> resource, String okText) {
    String subject = Named.of(resource).subject();
    Observed status = resource.getStatus();
    Finding readiness =
        status != null && status.is(READY)
            ? Finding.ok(subject, okText)
            : withStatus(status, READY, false)
                .map(ready -> problem(subject, ready))
                .orElseGet(() -> unreconciled(subject));
    return Stream.concat(Stream.of(readiness), warnings(resource).stream()).toList();
  }

  static Finding unreconciled(String subject) {
    return NextSteps.problem(subject, "NotReconciled", "the operator has given it no status");
  }

  static List<Finding> warnings(CustomResource<?, ? extends Observed> resource) {
    String subject = Named.of(resource).subject();
    return Stream.of("Stalled", "InUse", "SettingsIgnored")
        .flatMap(type -> withStatus(resource.getStatus(), type, true).stream())
        .map(condition -> NextSteps.warning(subject, condition.getType(), condition.getMessage()))
        .toList();
  }

  static Finding problem(String subject, Condition condition) {
    return NextSteps.problem(subject, condition.getReason(), condition.getMessage());
  }
}

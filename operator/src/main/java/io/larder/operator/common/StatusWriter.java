package io.larder.operator.common;

import io.fabric8.kubernetes.api.model.Condition;
import io.fabric8.kubernetes.api.model.ConditionBuilder;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.client.CustomResource;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.javaoperatorsdk.operator.api.reconciler.UpdateControl;
import io.larder.crds.Events;
import io.larder.crds.Observed;
import java.time.InstantSource;
import java.time.temporal.ChronoUnit;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Function;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Writes a status only when it has changed, with an event for each change of its first condition.
 */
public final class StatusWriter {
  private static final Logger LOG = LoggerFactory.getLogger(StatusWriter.class);

  private final InstantSource clock;

  public StatusWriter(InstantSource clock) {
    this.clock = clock;
  }

  /** A condition keeps its time for as long as it keeps its truth. */
  public List<Condition> conditions(
      CustomResource<?, ? extends Observed> resource, List<ConditionSpec> verdicts) {
    return verdicts.stream()
        .map(
            verdict -> {
              String truth = verdict.holds() ? "True" : "False";
              String since =
                  previous(resource, verdict)
                      .filter(old -> truth.equals(old.getStatus()))
                      .map(Condition::getLastTransitionTime)
                      .orElseGet(this::now);
              return new ConditionBuilder()
                  .withType(verdict.type())
                  .withStatus(truth)
                  .withReason(verdict.reason())
                  .withMessage(verdict.message())
                  .withObservedGeneration(resource.getMetadata().getGeneration())
                  .withLastTransitionTime(since)
                  .build();
            })
        .toList();
  }

  public <S extends Observed, R extends CustomResource<?, S>> UpdateControl<R> write(
      KubernetesClient client,
      R resource,
      List<ConditionSpec> verdicts,
      Function<List<Condition>, S> status) {
    S next = status.apply(conditions(resource, verdicts));
    if (resource.getStatus() != null
        && asStored(client, next).equals(asStored(client, resource.getStatus()))) {
      return UpdateControl.noUpdate();
    }
    for (ConditionSpec verdict : verdicts) {
      boolean news =
          previous(resource, verdict)
              .filter(old -> verdict.reason().equals(old.getReason()))
              .isEmpty();
      if (news && (verdict.alarming() || verdict.equals(verdicts.getFirst()))) {
        announce(client, resource, verdict);
      }
    }
    resource.setStatus(next);
    return UpdateControl.patchStatus(resource);
  }

  /** An empty list is not stored, and comes back as none. */
  private static Map<?, ?> asStored(KubernetesClient client, Observed status) {
    Map<?, ?> fields = client.getKubernetesSerialization().convertValue(status, Map.class);
    fields.values().removeIf(value -> value instanceof List<?> list && list.isEmpty());
    return fields;
  }

  private static Optional<Condition> previous(
      CustomResource<?, ? extends Observed> resource, ConditionSpec verdict) {
    return Optional.<Observed>ofNullable(resource.getStatus())
        .flatMap(status -> status.condition(verdict.type()));
  }

  public void announce(KubernetesClient client, HasMetadata resource, ConditionSpec verdict) {
    ObjectMeta about = resource.getMetadata();
    LOG.info(
        "{} {}/{}: {}: {}",
        resource.getKind(),
        about.getNamespace(),
        about.getName(),
        verdict.reason(),
        verdict.message());
    new Events(client, "larder-operator", null)
        .record(
            clock.instant(),
            Events.reference(resource),
            verdict.alarming(),
            verdict.reason(),
            verdict.message());
  }

  private String now() {
    return clock.instant().truncatedTo(ChronoUnit.SECONDS).toString();
  }
}

package io.larder.operator.common;

import io.fabric8.kubernetes.api.model.Condition;
import io.fabric8.kubernetes.api.model.ConditionBuilder;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.client.CustomResource;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.javaoperatorsdk.operator.OperatorException;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.javaoperatorsdk.operator.api.reconciler.ErrorStatusUpdateControl;
import io.javaoperatorsdk.operator.api.reconciler.PrimaryUpdateAndCacheUtils;
import io.larder.base.LarderException;
import io.larder.crds.Events;
import io.larder.crds.Observed;
import java.net.HttpURLConnection;
import java.time.InstantSource;
import java.time.temporal.ChronoUnit;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Function;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Writes the status of a resource, but only if it has changed. It also records an event when the
 * reason of the first condition changes, or that of a condition which is a warning.
 */
public final class StatusWriter {
  private static final Logger LOG = LoggerFactory.getLogger(StatusWriter.class);

  private final InstantSource clock;

  public StatusWriter(InstantSource clock) {
    this.clock = clock;
  }

  /**
   * Completes conditions. Each keeps its transition time until it turns from true to false or back.
   */
  public List<Condition> conditions(
      CustomResource<?, ? extends Observed> resource, List<ConditionSpec> specs) {
    return specs.stream().map(spec -> condition(resource, spec)).toList();
  }

  private Condition condition(CustomResource<?, ? extends Observed> resource, ConditionSpec spec) {
    String status = spec.isTrue() ? "True" : "False";
    String since =
        previous(resource, spec)
            .filter(old -> status.equals(old.getStatus()))
            .map(Condition::getLastTransitionTime)
            .orElseGet(() -> clock.instant().truncatedTo(ChronoUnit.SECONDS).toString());
    return new ConditionBuilder()
        .withType(spec.type())
        .withStatus(status)
        .withReason(spec.reason())
        .withMessage(spec.message())
        .withObservedGeneration(resource.getMetadata().getGeneration())
        .withLastTransitionTime(since)
        .build();
  }

  /**
   * Replaces the whole status of the resource that is being reconciled.
   *
   * @param status builds the new status around the completed conditions
   */
  public <S extends Observed, R extends CustomResource<?, S>> void write(
      Context<R> context, List<ConditionSpec> specs, Function<List<Condition>, S> status) {
    R resource = context.getPrimaryResource();
    KubernetesClient client = context.getClient();
    S next = status.apply(conditions(resource, specs));
    if ((resource.getStatus() != null
            && comparable(client, next).equals(comparable(client, resource.getStatus())))
        || !store(context, next)) {
      return;
    }
    for (ConditionSpec spec : specs) {
      boolean isNewReason =
          previous(resource, spec).filter(old -> spec.reason().equals(old.getReason())).isEmpty();
      if (isNewReason && (spec.isWarning() || spec.equals(specs.getFirst()))) {
        recordEvent(client, resource, spec);
      }
    }
  }

  /**
   * Stores the status, and puts the result in the SDK's cache. Returning it in an {@code
   * UpdateControl} would not do that, and a reconciliation that follows at once would start from
   * the old status. Returns false if the resource has been deleted.
   */
  private static <S, R extends CustomResource<?, S>> boolean store(Context<R> context, S status) {
    R resource = context.getPrimaryResource();
    try {
      PrimaryUpdateAndCacheUtils.updateStatusAndCacheResource(
          resource,
          context,
          newest -> {
            R copy = context.getClient().getKubernetesSerialization().clone(newest);
            // After a conflict, the SDK may come back with a new resource of the same name.
            if (copy.getMetadata().getUid().equals(resource.getMetadata().getUid())) {
              copy.setStatus(status);
            }
            return copy;
          });
      return true;
    } catch (KubernetesClientException e) {
      if (e.getCode() != HttpURLConnection.HTTP_NOT_FOUND) {
        throw e;
      }
      return false;
    }
  }

  /**
   * Shows an unexpected error in a status that has a Ready condition, and leaves the other fields
   * as they are. A resource that is ready stays so and gets a Stalled condition, because the error
   * says nothing about its servers, and other resources wait for Ready.
   *
   * @param firstStatus builds the status of a resource that has none yet
   */
  public <S extends Observed, R extends CustomResource<?, S>> ErrorStatusUpdateControl<R> showError(
      Context<R> context, Exception error, Function<List<Condition>, S> firstStatus) {
    S old = context.getPrimaryResource().getStatus();
    ConditionSpec cause = ConditionSpec.broken(error);
    return showError(
        context,
        List.of(old != null && old.is(ConditionSpec.READY) ? cause.asStalled() : cause),
        old == null
            ? firstStatus
            : shown -> withCondition(context.getClient(), old, shown.getFirst()));
  }

  /**
   * As {@link #write}, for a reconciler's {@code updateErrorStatus}. If the write fails too, the
   * SDK still logs and retries the original error.
   */
  public <S extends Observed, R extends CustomResource<?, S>> ErrorStatusUpdateControl<R> showError(
      Context<R> context, List<ConditionSpec> specs, Function<List<Condition>, S> status) {
    try {
      write(context, specs, status);
    } catch (KubernetesClientException | OperatorException e) {
      LOG.debug("cannot show an error in the status: {}", LarderException.describe(e));
    }
    return ErrorStatusUpdateControl.noStatusUpdate();
  }

  /** Copies a status of any kind, with one condition replaced or added. */
  @SuppressWarnings("unchecked") // The copy has the class of the original.
  private static <S extends Observed> S withCondition(
      KubernetesClient client, S status, Condition condition) {
    var conditions = new ArrayList<>(status.conditions());
    conditions.replaceAll(old -> old.getType().equals(condition.getType()) ? condition : old);
    if (!conditions.contains(condition)) {
      conditions.add(condition);
    }
    Map<String, Object> fields =
        client.getKubernetesSerialization().convertValue(status, Map.class);
    fields.put("conditions", conditions);
    return (S) client.getKubernetesSerialization().convertValue(fields, status.getClass());
  }

  /** Returns the fields of a status without its empty lists, which a stored status may lack. */
  private static Map<?, ?> comparable(KubernetesClient client, Observed status) {
    Map<?, ?> fields = client.getKubernetesSerialization().convertValue(status, Map.class);
    fields.values().removeIf(value -> value instanceof List<?> list && list.isEmpty());
    return fields;
  }

  private static Optional<Condition> previous(
      CustomResource<?, ? extends Observed> resource, ConditionSpec spec) {
    return Optional.<Observed>ofNullable(resource.getStatus())
        .flatMap(status -> status.condition(spec.type()));
  }

  /** Logs a condition, and records it as an event of the resource. */
  public void recordEvent(KubernetesClient client, HasMetadata resource, ConditionSpec spec) {
    ObjectMeta metadata = resource.getMetadata();
    LOG.info(
        "{} {}/{}: {}: {}",
        resource.getKind(),
        metadata.getNamespace(),
        metadata.getName(),
        spec.reason(),
        spec.message());
    new Events(client, "larder-operator", null)
        .record(
            clock.instant(),
            Events.reference(resource),
            spec.isWarning(),
            spec.reason(),
            spec.message());
  }
}

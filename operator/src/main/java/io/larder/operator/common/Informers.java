package io.larder.operator.common;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.ListOptions;
import io.fabric8.kubernetes.api.model.ListOptionsBuilder;
import io.javaoperatorsdk.operator.api.config.informer.InformerEventSourceConfiguration;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.processing.event.ResourceID;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.javaoperatorsdk.operator.processing.event.source.informer.InformerEventSource;
import io.larder.crds.Api;
import java.util.Map;
import java.util.Set;
import java.util.function.Function;
import java.util.function.Predicate;
import java.util.stream.Collectors;

/**
 * Builds the informers through which a reconciler sees objects other than its own resource. An
 * informer caches the objects of one kind, and wakes the reconciler when one of them changes.
 *
 * <p>There is no informer for Secrets. They are read when they are needed, so that the operator
 * never holds the Secrets of a whole namespace.
 */
public final class Informers {
  private static final String COMPONENT_LABEL = "app.kubernetes.io/component";
  private static final long LIST_PAGE_SIZE = 200;

  private Informers() {}

  /**
   * Watches the resources that the primary resources refer to by name, in their own namespace. The
   * reconciler gets the one it refers to from {@code Context.getSecondaryResource}.
   */
  public static <P extends HasMetadata, T extends HasMetadata> EventSource<T, P> referencedBy(
      EventSourceContext<P> context, Class<T> kind, Function<P, String> name) {
    return referencedAnywhereBy(
        context,
        kind,
        primary -> new ResourceID(name.apply(primary), primary.getMetadata().getNamespace()));
  }

  /** As {@link #referencedBy}, for a resource that may be in any namespace. */
  public static <P extends HasMetadata, T extends HasMetadata>
      EventSource<T, P> referencedAnywhereBy(
          EventSourceContext<P> context, Class<T> kind, Function<P, ResourceID> id) {
    var configuration =
        InformerEventSourceConfiguration.from(kind, context.getPrimaryResourceClass())
            .withPrimaryToSecondaryMapper((P primary) -> Set.of(id.apply(primary)))
            .withSecondaryToPrimaryMapper(
                changed ->
                    context
                        .getPrimaryCache()
                        .list(primary -> id.apply(primary).equals(ResourceID.fromResource(changed)))
                        .map(ResourceID::fromResource)
                        .collect(Collectors.toSet()))
            .build();
    return new InformerEventSource<>(configuration, context);
  }

  /** Returns the label selector for all objects of one component, such as {@code cache-server}. */
  public static String selectorOf(String component) {
    return Api.MANAGED + "," + COMPONENT_LABEL + "=" + component;
  }

  /**
   * Configures an informer for the objects that match a label selector. A change wakes each primary
   * resource in the object's namespace whose {@code labels} the object has. Owner references would
   * not do, because pods belong to their workloads and embedded servers have no owner.
   */
  static <P extends HasMetadata, T extends HasMetadata>
      InformerEventSourceConfiguration.Builder<T> labelled(
          EventSourceContext<P> context,
          Class<T> kind,
          String selector,
          Function<P, Map<String, String>> labels) {
    return InformerEventSourceConfiguration.from(kind, context.getPrimaryResourceClass())
        .withLabelSelector(selector)
        .withInformerListLimit(LIST_PAGE_SIZE)
        // Callers look objects up by name or label, so the SDK need not index them by primary.
        .withPrimaryToSecondaryMapper((P _) -> Set.of())
        .withSecondaryToPrimaryMapper(
            changed ->
                primariesBeside(
                    context,
                    changed,
                    primary -> Ownership.hasLabels(changed, labels.apply(primary))));
  }

  private static <P extends HasMetadata> Set<ResourceID> primariesBeside(
      EventSourceContext<P> context, HasMetadata object, Predicate<P> isAffected) {
    return context
        .getPrimaryCache()
        .list(object.getMetadata().getNamespace(), isAffected)
        .map(ResourceID::fromResource)
        .collect(Collectors.toSet());
  }

  /**
   * Returns options that let the API server answer a listing from its cache. Each call needs new
   * options, because the client writes its selectors into them.
   */
  public static ListOptions fromServerCache() {
    return new ListOptionsBuilder().withResourceVersion("0").build();
  }
}

package io.larder.operator.common;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.ListOptions;
import io.fabric8.kubernetes.api.model.ListOptionsBuilder;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.javaoperatorsdk.operator.api.config.informer.InformerEventSourceConfiguration;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.processing.event.ResourceID;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.javaoperatorsdk.operator.processing.event.source.informer.InformerEventSource;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Function;
import java.util.stream.Collectors;

/** Follows a resource's references to others in its namespace. */
public final class References {
  private References() {}

  /**
   * Caches the resources that {@code name} refers to, and reconciles whoever names one that
   * changes.
   */
  public static <P extends HasMetadata, T extends HasMetadata> EventSource<T, P> watch(
      EventSourceContext<P> context, Class<T> target, Function<P, String> name) {
    var configuration =
        InformerEventSourceConfiguration.from(target, context.getPrimaryResourceClass())
            .withPrimaryToSecondaryMapper(
                (P primary) ->
                    Set.of(
                        new ResourceID(name.apply(primary), primary.getMetadata().getNamespace())))
            .withSecondaryToPrimaryMapper(
                changed ->
                    context
                        .getPrimaryCache()
                        .list(
                            changed.getMetadata().getNamespace(),
                            primary -> name.apply(primary).equals(changed.getMetadata().getName()))
                        .map(ResourceID::fromResource)
                        .collect(Collectors.toSet()))
            .build();
    return new InformerEventSource<>(configuration, context);
  }

  public static List<Pod> pods(
      KubernetesClient client, HasMetadata owner, Map<String, String> labels) {

    return client
        .pods()
        .inNamespace(owner.getMetadata().getNamespace())
        .withLabels(labels)
        .list(fromCache())
        .getItems();
  }

  /**
   * Lets the API server answer from its cache. Each call needs its own, as the client writes its
   * selectors into it.
   */
  public static ListOptions fromCache() {
    return new ListOptionsBuilder().withResourceVersion("0").build();
  }
}

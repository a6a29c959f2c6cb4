package io.larder.operator;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.ListOptionsBuilder;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.javaoperatorsdk.operator.api.config.informer.InformerEventSourceConfiguration;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.processing.event.ResourceID;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.javaoperatorsdk.operator.processing.event.source.informer.InformerEventSource;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.crds.FileSystem;
import io.larder.volume.Volume;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Function;
import java.util.stream.Collectors;

/** Follows a resource's references to others in its namespace. */
final class References {
  /** One attempt each: the next reconciliation is the retry. */
  private static final Options IMPATIENT =
      Options.NONE.with(Settings.IO_RETRIES, "0").with(Settings.GET_TIMEOUT, "10s");

  private References() {}

  /**
   * Caches the resources that {@code name} refers to, and reconciles whoever names one that
   * changes.
   */
  static <P extends HasMetadata, T extends HasMetadata> EventSource<T, P> watch(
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

  /** The caller closes it. */
  static Volume open(KubernetesClient client, FileSystem fileSystem) {
    return Volume.open(fileSystem.access(client), IMPATIENT);
  }

  static List<Pod> pods(KubernetesClient client, HasMetadata owner, Map<String, String> labels) {
    // Version 0 lets the API server answer from its cache.
    return client
        .pods()
        .inNamespace(owner.getMetadata().getNamespace())
        .withLabels(labels)
        .list(new ListOptionsBuilder().withResourceVersion("0").build())
        .getItems();
  }
}

package io.larder.operator.cachegroup;

import static java.util.Objects.requireNonNull;

import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.NodeBuilder;
import io.fabric8.kubernetes.client.informers.cache.BasicItemStore;
import io.fabric8.kubernetes.client.informers.cache.Cache;
import io.javaoperatorsdk.operator.api.config.informer.InformerEventSourceConfiguration;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.processing.event.ResourceID;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.javaoperatorsdk.operator.processing.event.source.informer.InformerEventSource;
import io.larder.crds.CacheGroup;
import io.larder.operator.common.Nodes;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/**
 * Caches the labels, the taints and the readiness of all nodes, and wakes every group when one of
 * those changes.
 */
final class NodeCache {
  private static final long LIST_PAGE_SIZE = 100;

  private @Nullable InformerEventSource<Node, CacheGroup> informer;

  EventSource<Node, CacheGroup> eventSource(EventSourceContext<CacheGroup> context) {
    var configuration =
        InformerEventSourceConfiguration.from(Node.class, CacheGroup.class)
            .withWatchAllNamespaces()
            .withInformerListLimit(LIST_PAGE_SIZE)
            .withItemStore(new TrimmingStore())
            .withOnUpdateFilter((node, old) -> !essentialsOf(node).equals(essentialsOf(old)))
            .withPrimaryToSecondaryMapper((CacheGroup _) -> Set.of())
            .withSecondaryToPrimaryMapper(
                _ -> context.getPrimaryCache().keys().collect(Collectors.toSet()));
    informer = new InformerEventSource<>(configuration.build(), context);
    return informer;
  }

  Optional<Node> find(String name) {
    return requireNonNull(informer).get(new ResourceID(name));
  }

  /** The nodes are sorted by name, so that a status which quotes one of them is stable. */
  List<Node> all() {
    return requireNonNull(informer)
        .list()
        .sorted(Comparator.comparing(node -> node.getMetadata().getName()))
        .toList();
  }

  private static Node essentialsOf(Node node) {
    return new NodeBuilder()
        .withNewMetadata()
        .withLabels(node.getMetadata().getLabels())
        .endMetadata()
        .withNewSpec()
        .withTaints(node.getSpec() == null ? List.of() : node.getSpec().getTaints())
        .endSpec()
        .withNewStatus()
        .addNewCondition()
        .withType("Ready")
        .withStatus(Nodes.isReady(node) ? "True" : "False")
        .endCondition()
        .endStatus()
        .build();
  }

  private static final class TrimmingStore extends BasicItemStore<Node> {
    TrimmingStore() {
      super(Cache::metaNamespaceKeyFunc);
    }

    @Override
    public Node put(String key, Node node) {
      Node essentials = essentialsOf(node);
      node.setSpec(essentials.getSpec());
      node.setStatus(essentials.getStatus());
      node.getMetadata().setManagedFields(List.of());
      node.getMetadata().setAnnotations(Map.of());
      return super.put(key, node);
    }
  }
}

package io.larder.operator.common;

import static java.util.Objects.requireNonNull;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.processing.event.ResourceID;
import io.javaoperatorsdk.operator.processing.event.source.IndexerResourceCache;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * The caches of Larder's resources. A watch can fall silent with no error, so they can be held
 * against the API server.
 */
public final class Watches {
  private final Map<Class<? extends HasMetadata>, IndexerResourceCache<? extends HasMetadata>>
      caches = new ConcurrentHashMap<>();
  private Set<String> missedBefore = Set.of();

  public <T extends HasMetadata> void add(EventSourceContext<T> context) {
    caches.put(context.getPrimaryResourceClass(), context.getPrimaryCache());
  }

  public <T extends HasMetadata> Optional<T> find(Class<T> kind, String namespace, String name) {
    return requireNonNull(caches.get(kind)).get(new ResourceID(name, namespace)).map(kind::cast);
  }

  public <T extends HasMetadata> Stream<T> all(Class<T> kind) {
    return requireNonNull(caches.get(kind)).list().map(kind::cast);
  }

  /** Whether a change that had not arrived at the last call still has not. */
  public boolean areStale(KubernetesClient client, List<String> namespaces) {
    var missed = new HashSet<String>();

    caches.forEach(
        (kind, cache) -> {
          Set<String> known = cache.list().map(Watches::versionOf).collect(Collectors.toSet());
          var all = client.resources(kind);
          (namespaces.isEmpty()
                  ? Stream.of(all.inAnyNamespace().list(References.fromCache()))
                  : namespaces.stream()
                      .map(namespace -> all.inNamespace(namespace).list(References.fromCache())))
              .flatMap(list -> list.getItems().stream())
              .map(Watches::versionOf)
              .filter(version -> !known.contains(version))
              .forEach(missed::add);
        });
    boolean isStale = !Collections.disjoint(missed, missedBefore);
    missedBefore = missed;
    return isStale;
  }

  private static String versionOf(HasMetadata resource) {
    return resource.getMetadata().getUid() + "/" + resource.getMetadata().getGeneration();
  }
}

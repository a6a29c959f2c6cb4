package io.larder.operator.common;

import static java.util.Objects.requireNonNull;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.processing.event.ResourceID;
import io.javaoperatorsdk.operator.processing.event.source.IndexerResourceCache;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;

/** Gives access to the SDK's caches of Larder's own resources from outside their reconcilers. */
public final class ResourceCaches {
  private final Map<Class<? extends HasMetadata>, IndexerResourceCache<? extends HasMetadata>>
      caches = new ConcurrentHashMap<>();

  /** Each reconciler calls this once, when it prepares its event sources. */
  public <T extends HasMetadata> void register(EventSourceContext<T> context) {
    caches.put(context.getPrimaryResourceClass(), context.getPrimaryCache());
  }

  public <T extends HasMetadata> Optional<T> find(Class<T> kind, String namespace, String name) {
    return requireNonNull(caches.get(kind)).get(new ResourceID(name, namespace)).map(kind::cast);
  }

  public <T extends HasMetadata> Stream<T> all(Class<T> kind) {
    return requireNonNull(caches.get(kind)).list().map(kind::cast);
  }

  /** Returns the kinds that have a reconciler. */
  public Set<Class<? extends HasMetadata>> kinds() {
    return Set.copyOf(caches.keySet());
  }
}

package io.larder.operator;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.operator.common.Informers;
import io.larder.operator.common.ResourceCaches;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * Detects a watch that has stopped delivering changes without reporting an error, as happens when a
 * connection loses all its packets. The SDK's health check cannot see this, because the watch still
 * counts as open.
 *
 * <p>The detector compares the caches of Larder's own kinds with listings from the API server. It
 * leaves out pods and workloads, whose listings can be large.
 */
final class SilentWatchDetector {

  private final KubernetesClient client;
  private final ResourceCaches caches;
  private final List<String> namespaces;
  private Set<String> missedLastTime = Set.of();

  /** An empty list of namespaces stands for all of them. */
  SilentWatchDetector(KubernetesClient client, ResourceCaches caches, List<String> namespaces) {
    this.client = client;
    this.caches = caches;
    this.namespaces = namespaces;
  }

  /** Returns whether a change that the caches lacked at the previous call is still missing. */
  boolean isAnyWatchSilent() {
    var missed = new HashSet<String>();
    for (Class<? extends HasMetadata> kind : caches.kinds()) {
      Set<String> cached =
          caches.all(kind).map(SilentWatchDetector::versionOf).collect(Collectors.toSet());
      list(kind)
          .map(SilentWatchDetector::versionOf)
          .filter(version -> !cached.contains(version))
          .forEach(missed::add);
    }
    boolean isSilent = !Collections.disjoint(missed, missedLastTime);
    missedLastTime = missed;
    return isSilent;
  }

  private <T extends HasMetadata> Stream<T> list(Class<T> kind) {
    var resources = client.resources(kind);
    return (namespaces.isEmpty()
            ? Stream.of(resources.inAnyNamespace().list(Informers.fromServerCache()))
            : namespaces.stream()
                .map(
                    namespace ->
                        resources.inNamespace(namespace).list(Informers.fromServerCache())))
        .flatMap(list -> list.getItems().stream());
  }

  private static String versionOf(HasMetadata resource) {
    return resource.getMetadata().getUid() + "/" + resource.getMetadata().getGeneration();
  }
}

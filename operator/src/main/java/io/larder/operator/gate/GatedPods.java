package io.larder.operator.gate;

import io.fabric8.kubernetes.api.model.ObjectMetaBuilder;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodList;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.dsl.AnyNamespaceOperation;
import io.fabric8.kubernetes.client.dsl.PodResource;
import io.fabric8.kubernetes.client.informers.SharedIndexInformer;
import io.fabric8.kubernetes.client.informers.cache.BasicItemStore;
import io.fabric8.kubernetes.client.informers.cache.Cache;
import io.javaoperatorsdk.operator.api.reconciler.Constants;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;

/**
 * Caches the pods that wait for a warm-up. Scheduling gates cannot be selected on, so it watches
 * all pods that have no node. To save memory, it keeps only the names of those without a gate of
 * Larder's.
 */
final class GatedPods implements AutoCloseable {
  private static final long LIST_PAGE_SIZE = 200;

  private final Map<String, SharedIndexInformer<Pod>> informers = new HashMap<>();

  private static final class TrimmingStore extends BasicItemStore<Pod> {
    TrimmingStore() {
      super(Cache::metaNamespaceKeyFunc);
    }

    @Override
    public Pod put(String key, Pod pod) {
      pod.getMetadata().setManagedFields(List.of());
      var nameOnly = new Pod();
      nameOnly.setMetadata(
          new ObjectMetaBuilder()
              .withNamespace(pod.getMetadata().getNamespace())
              .withName(pod.getMetadata().getName())
              .withResourceVersion(pod.getMetadata().getResourceVersion())
              .build());
      return super.put(key, new GatedPod(pod).warmupGates().isEmpty() ? nameOnly : pod);
    }
  }

  /** An empty list of namespaces stands for all of them. */
  GatedPods(KubernetesClient client, List<String> namespaces) {
    if (namespaces.isEmpty()) {
      watch(Constants.WATCH_ALL_NAMESPACES, client.pods().inAnyNamespace());
    }
    Set.copyOf(namespaces)
        .forEach(namespace -> watch(namespace, client.pods().inNamespace(namespace)));
  }

  private void watch(String namespace, AnyNamespaceOperation<Pod, PodList, PodResource> pods) {
    informers.put(
        namespace,
        pods.withField("spec.nodeName", "")
            .withLimit(LIST_PAGE_SIZE)
            .runnableInformer(0)
            .itemStore(new TrimmingStore())
            .run());
  }

  Stream<Waiter> list() {
    return informers.values().stream()
        .flatMap(informer -> informer.getStore().list().stream())
        .map(GatedPod::new);
  }

  List<String> unwatchedNamespaces() {
    return informers.entrySet().stream()
        .filter(entry -> !entry.getValue().isWatching())
        .map(Map.Entry::getKey)
        .toList();
  }

  @Override
  public void close() {
    informers.values().forEach(SharedIndexInformer::close);
  }
}

package io.larder.operator.gate;

import io.fabric8.kubernetes.api.model.ObjectMetaBuilder;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.informers.SharedIndexInformer;
import io.fabric8.kubernetes.client.informers.cache.BasicItemStore;
import io.fabric8.kubernetes.client.informers.cache.Cache;
import java.util.List;
import java.util.stream.Stream;

/**
 * Caches the pods that wait for a warm-up. Scheduling gates cannot be selected on, so it watches
 * all pods that have no node. To save memory, it keeps only the names of those without a gate of
 * Larder's.
 */
final class GatedPods implements AutoCloseable {
  private static final long LIST_PAGE_SIZE = 200;

  private final List<SharedIndexInformer<Pod>> informers;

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
      return super.put(key, isGated(pod) ? pod : nameOnly);
    }
  }

  /** An empty list of namespaces stands for all of them. */
  GatedPods(KubernetesClient client, List<String> namespaces) {
    informers =
        (namespaces.isEmpty()
                ? Stream.of(client.pods().inAnyNamespace().withField("spec.nodeName", ""))
                : namespaces.stream()
                    .map(
                        namespace ->
                            client.pods().inNamespace(namespace).withField("spec.nodeName", "")))
            .map(
                pods ->
                    pods.withLimit(LIST_PAGE_SIZE)
                        .runnableInformer(0)
                        .itemStore(new TrimmingStore())
                        .run())
            .toList();
  }

  private static boolean isGated(Pod pod) {
    return pod.getSpec() != null
        && pod.getSpec().getSchedulingGates().stream()
            .anyMatch(gate -> gate.getName().startsWith(GateDecision.GATE_PREFIX));
  }

  List<Pod> list() {
    return informers.stream()
        .flatMap(informer -> informer.getStore().list().stream())
        .filter(GatedPods::isGated)
        .toList();
  }

  @Override
  public void close() {
    informers.forEach(SharedIndexInformer::close);
  }
}

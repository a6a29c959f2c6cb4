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
 * The pods that wait for a warm-up. Only pods with no node are watched, and of the others among
 * them only a name is kept.
 */
final class GatedPods implements AutoCloseable {
  private static final long PAGE = 200;

  private final List<SharedIndexInformer<Pod>> informers;

  private static final class Store extends BasicItemStore<Pod> {
    Store() {
      super(Cache::metaNamespaceKeyFunc);
    }

    @Override
    public Pod put(String key, Pod pod) {
      pod.getMetadata().setManagedFields(List.of());
      var name = new Pod();
      name.setMetadata(
          new ObjectMetaBuilder()
              .withNamespace(pod.getMetadata().getNamespace())
              .withName(pod.getMetadata().getName())
              .withResourceVersion(pod.getMetadata().getResourceVersion())
              .build());
      return super.put(key, isGated(pod) ? pod : name);
    }
  }

  /** With no namespaces, in all. */
  GatedPods(KubernetesClient client, List<String> namespaces) {
    informers =
        (namespaces.isEmpty()
                ? Stream.of(client.pods().inAnyNamespace().withField("spec.nodeName", ""))
                : namespaces.stream()
                    .map(
                        namespace ->
                            client.pods().inNamespace(namespace).withField("spec.nodeName", "")))
            .map(pods -> pods.withLimit(PAGE).runnableInformer(0).itemStore(new Store()).run())
            .toList();
  }

  private static boolean isGated(Pod pod) {
    return pod.getSpec() != null
        && pod.getSpec().getSchedulingGates().stream()
            .anyMatch(gate -> gate.getName().startsWith(GateDecision.PREFIX));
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

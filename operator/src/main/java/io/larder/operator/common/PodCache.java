package io.larder.operator.common;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodSpec;
import io.fabric8.kubernetes.api.model.PodSpecBuilder;
import io.fabric8.kubernetes.client.informers.cache.BasicItemStore;
import io.fabric8.kubernetes.client.informers.cache.Cache;
import io.javaoperatorsdk.operator.api.reconciler.Constants;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.javaoperatorsdk.operator.processing.event.source.informer.InformerEventSource;
import io.larder.crds.Api;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Function;

/**
 * Caches the pods that match a label selector, and wakes the resources that they belong to. There
 * may be thousands of them, so it keeps only their status, their node and most of their metadata.
 *
 * @param <P> the primary resource
 */
public final class PodCache<P extends HasMetadata> {
  /** The annotation that {@code kubectl rollout restart} sets. */
  public static final String RESTARTED_AT = "kubectl.kubernetes.io/restartedAt";

  private static final Set<String> KEPT_ANNOTATIONS = Set.of(RESTARTED_AT, Api.GROUP + "/revision");

  private final List<String> namespaces;
  private final String selector;
  private final Function<P, Map<String, String>> labels;
  private final List<InformerEventSource<Pod, P>> informers = new ArrayList<>();

  /**
   * Creates a cache that stays empty until the SDK has started its {@link #eventSources}.
   *
   * @param namespaces where to watch; empty for all namespaces
   * @param labels gives the labels that the pods of one primary resource have
   */
  public PodCache(
      List<String> namespaces, String selector, Function<P, Map<String, String>> labels) {
    this.namespaces = namespaces;
    this.selector = selector;
    this.labels = labels;
  }

  /**
   * Creates one event source for each namespace. A single source would share one store among the
   * informers of all its namespaces, and each would drop the others' pods when it lists its own.
   */
  public List<EventSource<?, P>> eventSources(EventSourceContext<P> context) {
    for (String namespace :
        namespaces.isEmpty() ? Set.of(Constants.WATCH_ALL_NAMESPACES) : Set.copyOf(namespaces)) {
      var configuration =
          Informers.labelled(context, Pod.class, selector, labels)
              .withName("Pod " + selector + " in " + namespace)
              .withNamespaces(namespace)
              .withItemStore(new TrimmingStore());
      informers.add(new InformerEventSource<>(configuration.build(), context));
    }
    return List.copyOf(informers);
  }

  /** Returns the pods of a resource that run in its own namespace. */
  public List<Pod> podsOf(P primary) {
    return podsOf(primary, primary.getMetadata().getNamespace());
  }

  /** The pods are sorted by name, so that a status which quotes the first of them is stable. */
  public List<Pod> podsOf(P primary, String namespace) {
    Map<String, String> wanted = labels.apply(primary);
    return informers.stream()
        .flatMap(informer -> informer.list(namespace, pod -> Ownership.hasLabels(pod, wanted)))
        .sorted(Comparator.comparing(pod -> pod.getMetadata().getName()))
        .toList();
  }

  private static final class TrimmingStore extends BasicItemStore<Pod> {
    TrimmingStore() {
      super(Cache::metaNamespaceKeyFunc);
    }

    @Override
    public Pod put(String key, Pod pod) {
      PodSpec spec = requireNonNullElse(pod.getSpec(), new PodSpec());
      // Until a DaemonSet's pod is scheduled, only its affinity names its node.
      pod.setSpec(
          new PodSpecBuilder()
              .withNodeName(spec.getNodeName())
              .withAffinity(spec.getNodeName() == null ? spec.getAffinity() : null)
              .build());
      pod.getMetadata().setManagedFields(List.of());
      var annotations = new HashMap<>(pod.getMetadata().getAnnotations());
      annotations.keySet().retainAll(KEPT_ANNOTATIONS);
      pod.getMetadata().setAnnotations(Map.copyOf(annotations));
      return super.put(key, pod);
    }
  }
}

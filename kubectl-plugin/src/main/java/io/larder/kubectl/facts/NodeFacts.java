package io.larder.kubectl.facts;

import io.fabric8.kubernetes.api.model.Affinity;
import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.NodeAffinity;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.client.readiness.Readiness;
import io.larder.base.metrics.Metric;
import io.larder.doctor.MetricSamples;
import io.larder.kubectl.api.ClusterReader;
import io.larder.kubectl.api.MetricsSource;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;

/**
 * A pod's node, and Larder's pods on it.
 *
 * @param plugins absent if Larder's namespace cannot be seen
 * @param published what the node plugin has given to pods; absent if it could not be asked
 */
public record NodeFacts(
    Named<Node> node,
    Optional<List<Pod>> plugins,
    List<Pod> mountPods,
    Optional<List<MetricSamples.Sample>> published) {
  /** Returns empty if the pod has no node. */
  public static Optional<NodeFacts> read(
      ClusterReader reader, MetricsSource metrics, String larderNamespace, Pod pod) {
    String name = pod.getSpec().getNodeName();
    if (name == null) {
      return Optional.empty();
    }
    Optional<List<Pod>> plugins =
        reader.list(
            Pod.class, larderNamespace, ControlPlane.selector("node"), "spec.nodeName=" + name);
    return Optional.of(
        new NodeFacts(
            Named.read(reader, Node.class, ClusterReader.ANYWHERE, name),
            plugins,
            mountPodsOn(reader, larderNamespace, name),
            plugins.orElse(List.of()).stream()
                .filter(Mount::isRunning)
                .findFirst()
                .flatMap(new Scraper(reader, metrics)::scrape)
                .map(samples -> samples.nonZero(Metric.CSI_PUBLISHED_VOLUME))));
  }

  /** A mount pod whose cache is on a claim has only an affinity until it is scheduled. */
  private static List<Pod> mountPodsOn(ClusterReader reader, String namespace, String node) {
    return Stream.of(node, "")
        .flatMap(
            name ->
                reader
                    .list(
                        Pod.class,
                        namespace,
                        ControlPlane.selector("mount"),
                        "spec.nodeName=" + name)
                    .orElse(List.of())
                    .stream())
        .filter(
            pod ->
                node.equals(pod.getSpec().getNodeName())
                    || pinnedNodesOf(pod).anyMatch(node::equals))
        .distinct()
        .toList();
  }

  private static Stream<String> pinnedNodesOf(Pod pod) {
    return Optional.ofNullable(pod.getSpec().getAffinity())
        .map(Affinity::getNodeAffinity)
        .map(NodeAffinity::getRequiredDuringSchedulingIgnoredDuringExecution)
        .stream()
        .flatMap(selector -> selector.getNodeSelectorTerms().stream())
        .flatMap(term -> term.getMatchFields().stream())
        .flatMap(field -> field.getValues().stream());
  }

  /** Returns empty if too little can be seen to look for the mount. */
  public Optional<Mount> mountOf(Pod pod, Claim claim) {
    List<MetricSamples.Sample> rows = published.orElse(List.of());
    List<MetricSamples.Sample> own =
        rows.stream()
            .filter(row -> row.label("pod_uid").equals(pod.getMetadata().getUid()))
            .toList();
    Optional<String> name =
        own.stream()
            .filter(row -> row.label("claim").equals(claim.name()))
            .map(row -> row.label("mount"))
            .findFirst();
    if (name.isPresent()) {
      return Optional.of(Mount.among(mountPods, name.get(), Mount.Link.PUBLISHED));
    } else if (plugins.isEmpty() || claim.parameters().isEmpty() || !claim.isBound()) {
      return Optional.empty();
    }
    // A plugin that lists nothing may be too old to, and one that is not ready may not have adopted
    // the mount yet.
    boolean isListComplete =
        !rows.isEmpty()
            && own.stream().noneMatch(row -> row.label("claim").isEmpty())
            && plugins.get().stream().anyMatch(Readiness::isPodReady);
    return Optional.of(
        Mount.among(
            mountPods,
            new MountMatcher(claim).bestAmong(mountPods),
            isListComplete ? Mount.Link.UNPUBLISHED : Mount.Link.UNKNOWN));
  }
}

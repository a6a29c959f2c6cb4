package io.larder.operator.warmup;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.ListOptionsBuilder;
import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.NodeList;
import io.fabric8.kubernetes.api.model.NodeSpec;
import io.fabric8.kubernetes.api.model.Toleration;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.base.LarderException;
import io.larder.crds.WarmupJob;
import io.larder.operator.common.Nodes;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * The nodes that a WarmupJob selects, sorted by name. They are listed when a WarmupJob needs them.
 */
record SelectedNodes(List<Selected> nodes) {
  /** The status has an item for each node, and must stay well below the size limit of an object. */
  static final int MAX_NODES = 1000;

  static final SelectedNodes NONE = new SelectedNodes(List.of());

  private static final long LIST_PAGE_SIZE = 100;

  /**
   * One node.
   *
   * @param obstacle why no pod of the warm-up can run on it; null if one can
   */
  record Selected(String name, String uid, @Nullable String obstacle) {}

  static SelectedNodes list(
      KubernetesClient client, WarmupJob.Nodes spec, List<Toleration> tolerations) {
    var found = new ArrayList<Selected>();
    String next = null;
    do {
      NodeList page =
          client
              .nodes()
              .withLabels(requireNonNullElse(spec.nodeSelector(), Map.of()))
              .list(new ListOptionsBuilder().withLimit(LIST_PAGE_SIZE).withContinue(next).build());
      for (Node node : page.getItems()) {
        found.add(
            new Selected(
                node.getMetadata().getName(),
                node.getMetadata().getUid(),
                obstacleOn(node, tolerations).orElse(null)));
      }
      if (found.size() > MAX_NODES) {
        throw LarderException.invalid(
            "nodes.nodeSelector selects more than "
                + MAX_NODES
                + " nodes; divide them among several WarmupJobs");
      }
      next = page.getMetadata() == null ? null : page.getMetadata().getContinue();
    } while (next != null && !next.isEmpty());
    found.sort(Comparator.comparing(Selected::name));
    return new SelectedNodes(List.copyOf(found));
  }

  /** A node that is down is skipped even if the pods tolerate that, as none would start there. */
  private static Optional<String> obstacleOn(Node node, List<Toleration> tolerations) {
    NodeSpec spec = requireNonNullElse(node.getSpec(), new NodeSpec());
    if (!Nodes.isReady(node)) {
      return Optional.of("it is not ready");
    } else if (Boolean.TRUE.equals(spec.getUnschedulable())) {
      return Optional.of("it is cordoned");
    }
    return Nodes.untoleratedTaints(node, tolerations)
        .findFirst()
        .map(taint -> "nodes.tolerations does not tolerate its taint " + taint.getKey());
  }
}

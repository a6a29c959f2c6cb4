package io.larder.crds;

import io.fabric8.kubernetes.api.model.Affinity;
import io.fabric8.kubernetes.api.model.NodeAffinity;
import io.fabric8.kubernetes.api.model.NodeSelector;
import io.fabric8.kubernetes.api.model.NodeSelectorRequirement;
import io.fabric8.kubernetes.api.model.NodeSelectorTerm;
import io.fabric8.kubernetes.api.model.PodSpec;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** Reads and combines the rules for the nodes on which a pod may run. */
final class Placement {
  private Placement() {}

  /** Returns an affinity for the nodes that meet all these requirements. */
  static Affinity requiring(List<NodeSelectorRequirement> labels) {
    return withTerms(new Affinity(), List.of(new NodeSelectorTerm(labels, List.of())));
  }

  /** Whether the pod names its node, either directly or for the scheduler. */
  static boolean isForOneNode(PodSpec pod) {
    return pod.getNodeName() != null
        || terms(pod.getAffinity()).stream().anyMatch(term -> !term.getMatchFields().isEmpty());
  }

  /**
   * Returns the first affinity, limited to the nodes that the second requires. A node must match
   * one of an affinity's terms, so each term of the first is joined with each of the second.
   */
  static @Nullable Affinity both(@Nullable Affinity first, @Nullable Affinity second) {
    if (first == null || terms(second).isEmpty()) {
      return first == null ? second : first;
    } else if (terms(first).isEmpty()) {
      return withTerms(first, terms(second));
    }
    var joined = new ArrayList<NodeSelectorTerm>();
    for (NodeSelectorTerm one : terms(first)) {
      for (NodeSelectorTerm other : terms(second)) {
        joined.add(
            one.edit()
                .addAllToMatchExpressions(other.getMatchExpressions())
                .addAllToMatchFields(other.getMatchFields())
                .build());
      }
    }
    return withTerms(first, joined);
  }

  private static List<NodeSelectorTerm> terms(@Nullable Affinity affinity) {
    return Optional.ofNullable(affinity)
        .map(Affinity::getNodeAffinity)
        .map(NodeAffinity::getRequiredDuringSchedulingIgnoredDuringExecution)
        .map(NodeSelector::getNodeSelectorTerms)
        .orElse(List.of());
  }

  private static Affinity withTerms(Affinity affinity, List<NodeSelectorTerm> terms) {
    return affinity
        .edit()
        .editOrNewNodeAffinity()
        .withRequiredDuringSchedulingIgnoredDuringExecution(new NodeSelector(terms))
        .endNodeAffinity()
        .build();
  }
}

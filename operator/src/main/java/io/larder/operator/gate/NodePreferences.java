package io.larder.operator.gate;

import io.fabric8.kubernetes.api.model.NodeSelectorRequirement;
import io.fabric8.kubernetes.api.model.NodeSelectorTerm;
import io.fabric8.kubernetes.api.model.PreferredSchedulingTerm;
import io.larder.crds.CacheGroup;
import io.larder.crds.WarmupJob;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;

/**
 * Builds a pod's preferences for the warmed nodes and for those of a Mixed group. They are not
 * requirements, because a pod that fits only elsewhere can still read through the group.
 */
final class NodePreferences {
  private static final int WARMED_NODE_WEIGHT = 100;
  private static final int MEMBER_NODE_WEIGHT = 50;

  private NodePreferences() {}

  static List<PreferredSchedulingTerm> of(Optional<WarmupJob> job, Optional<CacheGroup> group) {
    Optional<PreferredSchedulingTerm> warmed =
        job.map(found -> found.getSpec().nodes())
            .map(WarmupJob.Nodes::nodeSelector)
            .flatMap(labels -> preference(WARMED_NODE_WEIGHT, labels));
    Optional<PreferredSchedulingTerm> members =
        group
            .map(CacheGroup::getSpec)
            .filter(spec -> spec.mode() == CacheGroup.Mode.MIXED)
            .map(spec -> spec.podSettings(null).nodeSelector())
            .flatMap(labels -> preference(MEMBER_NODE_WEIGHT, labels));
    return Stream.concat(warmed.stream(), members.stream()).toList();
  }

  private static Optional<PreferredSchedulingTerm> preference(
      int weight, Map<String, String> labels) {
    List<NodeSelectorRequirement> requirements =
        labels.entrySet().stream()
            .map(
                label ->
                    new NodeSelectorRequirement(label.getKey(), "In", List.of(label.getValue())))
            .toList();
    return requirements.isEmpty()
        ? Optional.empty()
        : Optional.of(
            new PreferredSchedulingTerm(new NodeSelectorTerm(requirements, List.of()), weight));
  }
}

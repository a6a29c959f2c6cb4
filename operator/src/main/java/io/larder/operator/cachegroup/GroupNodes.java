package io.larder.operator.cachegroup;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.apps.DaemonSet;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.Nodes;
import io.larder.operator.revision.Workload;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** Explains why a node cannot get a member of a group. */
final class GroupNodes {
  /** The DaemonSet controller lets all its pods tolerate these taints. */
  private static final Set<String> TOLERATED_BY_DAEMONS =
      Stream.of("disk-pressure", "memory-pressure", "pid-pressure", "unschedulable")
          .map(name -> "node.kubernetes.io/" + name)
          .collect(Collectors.toSet());

  private GroupNodes() {}

  /** Returns a taint that keeps a workload's new pods off the node, as kubectl writes it. */
  static Optional<String> untoleratedTaint(Node node, Workload workload) {
    return Nodes.untoleratedTaints(node, workload.template().getSpec().getTolerations())
        .filter(
            taint ->
                !(workload.object() instanceof DaemonSet
                    && TOLERATED_BY_DAEMONS.contains(taint.getKey())))
        .findFirst()
        .map(
            taint ->
                taint.getKey()
                    + (requireNonNullElse(taint.getValue(), "").isEmpty()
                        ? ""
                        : "=" + taint.getValue())
                    + ":"
                    + taint.getEffect());
  }

  /**
   * Returns the Ready condition of a Mixed group whose DaemonSets want no pod.
   *
   * @param daemonSets those of the overrides, and last the one for all other nodes
   */
  static ConditionSpec explainNoMembers(List<Workload> daemonSets, List<Node> nodes) {
    Workload main = daemonSets.getLast();
    Map<String, String> selector = main.template().getSpec().getNodeSelector();
    List<Node> selected =
        nodes.stream()
            .filter(
                node -> node.getMetadata().getLabels().entrySet().containsAll(selector.entrySet()))
            .toList();
    List<Node> untainted =
        selected.stream().filter(node -> untoleratedTaint(node, main).isEmpty()).toList();
    String cause;
    if (selected.isEmpty()) {
      cause =
          selector.isEmpty()
              ? "the cluster has no nodes"
              : "no node matches the nodeSelector " + new TreeMap<>(selector);
    } else if (untainted.isEmpty()) {
      // The control plane's taint is seldom the one that the user means to tolerate.
      Node example =
          Collections.min(
              selected,
              Comparator.comparing(
                  node ->
                      node.getMetadata()
                          .getLabels()
                          .containsKey("node-role.kubernetes.io/control-plane")));
      cause =
          "each selected node has a taint that the group does not tolerate, such as "
              + untoleratedTaint(example, main).orElseThrow()
              + " on "
              + example.getMetadata().getName();
    } else if (daemonSets.stream().allMatch(Workload::isObserved)) {
      cause =
          "no selected node whose taints are tolerated, such as "
              + untainted.getFirst().getMetadata().getName()
              + ", meets the pods' affinity, which includes Linux and the image's architectures";
    } else {
      return ConditionSpec.waiting("MembersStarting", "the DaemonSet has not chosen its nodes yet");
    }
    return ConditionSpec.waiting(
        "NoMembers",
        cause
            + "; the mode Mixed needs standing nodes, because no autoscaler adds one for it, so use"
            + " Dedicated for a pool that scales from zero");
  }
}

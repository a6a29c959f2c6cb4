package io.larder.operator.common;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.NodeSpec;
import io.fabric8.kubernetes.api.model.Taint;
import io.fabric8.kubernetes.api.model.Toleration;
import java.util.List;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Tells whether pods can run on a node. */
public final class Nodes {
  private Nodes() {}

  public static boolean isReady(Node node) {
    return node.getStatus() != null
        && node.getStatus().getConditions().stream()
            .anyMatch(
                condition ->
                    "Ready".equals(condition.getType()) && "True".equals(condition.getStatus()));
  }

  /** Returns the node's taints that keep away a new pod with these tolerations. */
  public static Stream<Taint> untoleratedTaints(Node node, List<Toleration> tolerations) {
    return requireNonNullElse(node.getSpec(), new NodeSpec()).getTaints().stream()
        .filter(taint -> !"PreferNoSchedule".equals(taint.getEffect()))
        .filter(
            taint -> tolerations.stream().noneMatch(toleration -> tolerates(toleration, taint)));
  }

  /** Follows the scheduler's rule, in which an empty key or effect matches any. */
  private static boolean tolerates(Toleration toleration, Taint taint) {
    return List.of("", taint.getKey()).contains(orEmpty(toleration.getKey()))
        && List.of("", taint.getEffect()).contains(orEmpty(toleration.getEffect()))
        && ("Exists".equals(toleration.getOperator())
            || orEmpty(toleration.getValue()).equals(orEmpty(taint.getValue())));
  }

  private static String orEmpty(@Nullable String text) {
    return requireNonNullElse(text, "");
  }
}

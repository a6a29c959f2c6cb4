package io.larder.kubectl.diagnosis;

import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.client.readiness.Readiness;
import io.larder.crds.PodTrouble;
import io.larder.doctor.Finding;
import io.larder.kubectl.facts.Mount;
import java.util.List;
import java.util.Optional;

/** Checks a node, and Larder's plugin on it. */
final class NodeCheck {
  private NodeCheck() {}

  static Optional<Finding> ofReadiness(Node node) {
    return Optional.ofNullable(node.getStatus()).stream()
        .flatMap(status -> status.getConditions().stream())
        .filter(
            condition ->
                Conditions.READY.equals(condition.getType())
                    && !"True".equals(condition.getStatus()))
        .findFirst()
        .map(
            ready ->
                Finding.problem(
                    "node " + node.getMetadata().getName(),
                    "NodeNotReady",
                    "it is not ready: " + ready.getMessage(),
                    "Repair the node, or delete the pod so that it runs on another."));
  }

  static List<Finding> ofPlugin(String node, List<Pod> plugins) {
    String subject = "node " + node;
    if (plugins.isEmpty()) {
      return List.of(NextSteps.problem(subject, "NoNodePlugin", "it has no node plugin"));
    }
    String name = "the node plugin " + plugins.getFirst().getMetadata().getName();
    if (plugins.stream().anyMatch(Readiness::isPodReady)) {
      return List.of(Finding.ok(subject, name + " is ready"));
    }
    Optional<String> trouble = PodTrouble.among(plugins);
    // A plugin also stays unready while it upgrades mounts, and publishes volumes meanwhile.
    return List.of(
        trouble.isEmpty() && plugins.stream().anyMatch(Mount::isRunning)
            ? NextSteps.warning(subject, "PodNotReady", name + " runs, but is not ready")
            : NextSteps.problem(
                subject,
                "NoNodePlugin",
                name + " does not run" + trouble.map(text -> ": " + text).orElse("")));
  }
}

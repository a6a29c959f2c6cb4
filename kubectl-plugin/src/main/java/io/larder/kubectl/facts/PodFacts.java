package io.larder.kubectl.facts;

import io.fabric8.kubernetes.api.model.Pod;
import java.time.Instant;
import java.util.List;
import java.util.Optional;

/**
 * All that was found on the way from a pod to its back ends.
 *
 * @param node absent until the pod has a node, and if the pod has no claim of Larder's
 * @param gaps what could not be looked at, and why
 */
public record PodFacts(
    Instant now,
    Target target,
    EventLog events,
    List<GateFacts> gates,
    List<ClaimFacts> claims,
    Optional<NodeFacts> node,
    ControlPlane controlPlane,
    List<String> gaps) {
  public Pod pod() {
    return target.pod();
  }
}

package io.larder.kubectl.diagnosis;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.client.readiness.Readiness;
import io.larder.crds.PodTrouble;
import io.larder.doctor.Finding;
import io.larder.kubectl.facts.ControlPlane;
import java.util.List;
import java.util.Optional;

/** Checks that the operator and the controller run. */
final class ControlPlaneCheck {
  private ControlPlaneCheck() {}

  /** Without it, no gate opens, and the resources' statuses are out of date. */
  static List<Finding> ofOperator(ControlPlane plane) {
    return of("operator", "OperatorDown", plane.namespace(), plane.operators());
  }

  /** Without it, no claim is provisioned, and no node gets the credentials for a new mount. */
  static List<Finding> ofController(ControlPlane plane) {
    return of("controller", "ControllerDown", plane.namespace(), plane.controllers());
  }

  private static List<Finding> of(
      String subject, String cause, String namespace, Optional<List<Pod>> seen) {
    List<Pod> pods = seen.orElse(null);
    if (pods == null) {
      return List.of();
    } else if (pods.isEmpty()) {
      return List.of(
          Finding.problem(
              subject,
              cause,
              "it has no pod in the namespace " + namespace,
              "Check the replicas and the events of the Deployment larder-"
                  + subject
                  + ". If Larder is in another namespace, give --larder-namespace."));
    }
    long ready =
        pods.stream()
            .filter(pod -> Readiness.isPodReady(pod) && !pod.isMarkedForDeletion())
            .count();
    String text =
        ready
            + " of "
            + pods.size()
            + " pods are ready"
            + PodTrouble.among(pods).map(trouble -> "; " + trouble).orElse("");
    if (ready == 0) {
      return List.of(NextSteps.problem(subject, cause, text));
    }
    return List.of(
        ready < pods.size()
            ? NextSteps.warning(subject, "PodNotReady", text)
            : Finding.ok(subject, text));
  }
}

package io.larder.operator.gate;

import com.fasterxml.jackson.databind.node.JsonNodeFactory;
import com.fasterxml.jackson.databind.node.ObjectNode;
import io.fabric8.kubernetes.api.model.GenericKubernetesResource;
import io.fabric8.kubernetes.api.model.PreferredSchedulingTerm;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.dsl.base.PatchContext;
import io.fabric8.kubernetes.client.dsl.base.PatchType;
import java.util.List;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * A job of any kind in one of Kueue's queues. Kueue neither admits it nor reserves quota for it
 * while an annotation lists gates, which each controller removes for itself.
 */
record QueuedJob(JobKind kind, GenericKubernetesResource object) implements Waiter {
  static final String GATES_ANNOTATION = "kueue.x-k8s.io/admission-gated-by";

  @Override
  public List<String> gates() {
    return Stream.of(
            object.getMetadata().getAnnotations().getOrDefault(GATES_ANNOTATION, "").split(",", -1))
        .map(String::strip)
        .filter(gate -> !gate.isEmpty())
        .toList();
  }

  /** The job's template is left as it is, since each kind keeps it in another place. */
  @Override
  public void open(
      KubernetesClient client, String gate, List<PreferredSchedulingTerm> preferences) {
    String others =
        gates().stream().filter(other -> !other.equals(gate)).collect(Collectors.joining(","));
    ObjectNode patch = JsonNodeFactory.instance.objectNode();
    patch
        .putObject("metadata")
        .put("resourceVersion", object.getMetadata().getResourceVersion())
        .putObject("annotations")
        .put(GATES_ANNOTATION, others.isEmpty() ? null : others);
    kind.in(client, object.getMetadata().getNamespace())
        .resource(object)
        .patch(PatchContext.of(PatchType.JSON_MERGE), patch.toString());
  }
}

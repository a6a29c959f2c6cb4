package io.larder.csi.cgroup;

import com.fasterxml.jackson.databind.JsonNode;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.fabric8.kubernetes.client.dsl.base.PatchContext;
import io.fabric8.kubernetes.client.dsl.base.PatchType;
import java.util.List;
import java.util.Optional;

/**
 * Finds out whether the scheduler would count a raised CPU weight as a request.
 *
 * <p>Since Kubernetes 1.36 the kubelet reads a pod's weight back into {@code status.resources}, and
 * the scheduler takes the higher of that and the request. A node would seem full, and the next
 * critical pod would preempt a job. The chart's MutatingAdmissionPolicy prevents that, but it is
 * missing if the cluster was upgraded after the chart. So the plugin writes such a status for its
 * own pod in a dry run, and looks at what would be stored.
 */
public record WeightAccounting(KubernetesClient client, String namespace, String pluginPod) {
  private static final String CPUS = "987";

  /** Why weights may not be raised, if so. It throws if the API server gives no answer. */
  public Optional<String> obstacle() {
    Pod stored;
    try {
      stored =
          client
              .pods()
              .inNamespace(namespace)
              .withName(pluginPod)
              .subresource("status")
              .patch(
                  new PatchContext.Builder()
                      .withPatchType(PatchType.JSON_MERGE)
                      .withDryRun(List.of("All"))
                      .build(),
                  "{\"status\": {\"resources\": {\"requests\": {\"cpu\": \"" + CPUS + "\"}}}}");
    } catch (KubernetesClientException e) {
      if (!List.of(400, 403, 422).contains(e.getCode())) {
        throw e;
      }
      return Optional.of("cannot check that the scheduler ignores it: " + e.getMessage());
    }
    boolean isCounted =
        client
            .getKubernetesSerialization()
            .convertValue(stored, JsonNode.class)
            .at("/status/resources/requests/cpu")
            .asText()
            .equals(CPUS);
    return isCounted
        ? Optional.of(
            "the scheduler would count it as a request, because the MutatingAdmissionPolicy"
                + " larder-cpu-weight is not in force; run helm upgrade to create it")
        : Optional.empty();
  }
}

package io.larder.operator.revision;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodTemplateSpec;
import io.fabric8.kubernetes.api.model.apps.DaemonSet;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.dsl.base.PatchContext;
import io.fabric8.kubernetes.client.dsl.base.PatchType;
import java.util.Map;
import java.util.Objects;

/**
 * A StatefulSet or a DaemonSet as the API server has it.
 *
 * @param isObserved whether its controller has seen this version, so that a new pod would be made
 *     from this template
 */
public record Workload(
    HasMetadata object,
    PodTemplateSpec template,
    Map<String, String> selector,
    boolean isObserved) {
  public static Workload of(StatefulSet set) {
    return new Workload(
        set,
        set.getSpec().getTemplate(),
        set.getSpec().getSelector().getMatchLabels(),
        set.getStatus() != null
            && Objects.equals(
                set.getStatus().getObservedGeneration(), set.getMetadata().getGeneration()));
  }

  public static Workload of(DaemonSet set) {
    return new Workload(
        set,
        set.getSpec().getTemplate(),
        set.getSpec().getSelector().getMatchLabels(),
        set.getStatus() != null
            && Objects.equals(
                set.getStatus().getObservedGeneration(), set.getMetadata().getGeneration()));
  }

  /**
   * Lets a StatefulSet of an earlier release take the strategy {@code OnDelete}. The API server
   * filled in its {@code rollingUpdate} as a default, so no server-side apply removes that, and
   * refuses it beside {@code OnDelete}. The type is left to the apply, so that an earlier
   * operator's apply takes it back after a rollback.
   */
  public static void allowOnDelete(KubernetesClient client, StatefulSet set) {
    if (set.getSpec().getUpdateStrategy() != null
        && set.getSpec().getUpdateStrategy().getRollingUpdate() != null) {
      client
          .resource(set)
          .patch(
              PatchContext.of(PatchType.JSON_MERGE),
              "{\"spec\": {\"updateStrategy\": {\"rollingUpdate\": null}}}");
    }
  }

  public boolean selects(Pod pod) {
    return pod.getMetadata().getLabels().entrySet().containsAll(selector.entrySet());
  }

  String containerName() {
    return template.getSpec().getContainers().getFirst().getName();
  }
}

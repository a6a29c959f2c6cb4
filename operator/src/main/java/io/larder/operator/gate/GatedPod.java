package io.larder.operator.gate;

import io.fabric8.kubernetes.api.model.Affinity;
import io.fabric8.kubernetes.api.model.NodeAffinity;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodSchedulingGate;
import io.fabric8.kubernetes.api.model.PreferredSchedulingTerm;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.dsl.base.PatchContext;
import io.fabric8.kubernetes.client.dsl.base.PatchType;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/** A pod, which waits at its scheduling gates. */
record GatedPod(Pod object) implements Waiter {
  /** Kueue gives this label to the pods of the jobs that it has admitted. */
  private static final String ADMITTED_LABEL = "kueue.x-k8s.io/podset";

  @Override
  public List<String> gates() {
    return object.getSpec() == null
        ? List.of()
        : object.getSpec().getSchedulingGates().stream().map(PodSchedulingGate::getName).toList();
  }

  @Override
  public String advice() {
    return object.getMetadata().getLabels().containsKey(ADMITTED_LABEL)
        ? "; its job holds its quota in Kueue meanwhile, which the annotation "
            + QueuedJob.GATES_ANNOTATION
            + " avoids"
        : "";
  }

  /**
   * The gate and the affinity are one patch, because Kubernetes lets the affinity change only while
   * the pod still has a gate. A merge patch leaves alone the fields that this client does not know.
   */
  @Override
  public void open(
      KubernetesClient client, String gate, List<PreferredSchedulingTerm> preferences) {
    var spec = new HashMap<String, Object>();
    spec.put(
        "schedulingGates",
        gates().stream().filter(other -> !other.equals(gate)).map(PodSchedulingGate::new).toList());
    if (!preferences.isEmpty()) {
      var all = new ArrayList<PreferredSchedulingTerm>();
      Optional.ofNullable(object.getSpec().getAffinity())
          .map(Affinity::getNodeAffinity)
          .map(NodeAffinity::getPreferredDuringSchedulingIgnoredDuringExecution)
          .ifPresent(all::addAll);
      all.addAll(preferences);
      spec.put(
          "affinity",
          Map.of("nodeAffinity", Map.of("preferredDuringSchedulingIgnoredDuringExecution", all)));
    }
    Map<String, Object> patch =
        Map.of(
            "metadata",
            Map.of("resourceVersion", object.getMetadata().getResourceVersion()),
            "spec",
            spec);
    client
        .pods()
        .resource(object)
        .patch(
            PatchContext.of(PatchType.JSON_MERGE),
            client.getKubernetesSerialization().asJson(patch));
  }
}

package io.larder.operator.gate;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.PreferredSchedulingTerm;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.crds.WarmupGate;
import java.util.List;

/** A pod or a queued job that waits for WarmupJobs. */
sealed interface Waiter permits GatedPod, QueuedJob {
  HasMetadata object();

  /** Returns the names of all its gates, which include those of other controllers. */
  List<String> gates();

  /**
   * Removes one gate. It fails with a conflict if the object has changed since it was cached.
   *
   * @param preferences the nodes that have the data
   */
  void open(KubernetesClient client, String gate, List<PreferredSchedulingTerm> preferences);

  /** Returns what to add to an event that says why it waits. */
  default String advice() {
    return "";
  }

  /** Returns its gates that wait for WarmupJobs. */
  default List<WarmupGate> warmupGates() {
    String namespace = object().getMetadata().getNamespace();
    return gates().stream().flatMap(gate -> WarmupGate.parse(gate, namespace).stream()).toList();
  }
}

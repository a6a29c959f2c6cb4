package io.larder.operator.gate;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.PreferredSchedulingTerm;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.crds.Api;
import java.util.List;

/** A pod or a queued job that waits for WarmupJobs in its namespace. */
sealed interface Waiter permits GatedPod, QueuedJob {
  /** A gate's name is this prefix and the name of a WarmupJob. */
  String GATE_PREFIX = "warmup." + Api.GROUP + "/";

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

  /** Returns the names of the WarmupJobs that it waits for. */
  default List<String> warmupJobs() {
    return gates().stream()
        .filter(gate -> gate.startsWith(GATE_PREFIX))
        .map(gate -> gate.substring(GATE_PREFIX.length()))
        .toList();
  }
}

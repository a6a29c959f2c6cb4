package io.larder.csi.mountpod;

import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.Taint;
import io.fabric8.kubernetes.api.model.Toleration;
import io.fabric8.kubernetes.api.model.TolerationBuilder;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/**
 * Tells Cluster Autoscaler and Karpenter whether a mount pod keeps its node.
 *
 * <p>The pod of a mount that stages blocks keeps its node for as long as the pod exists. Marking it
 * only while blocks are staged would leave a window after each write. The mount ends soon after it
 * has neither users nor staged blocks, and that releases the node.
 *
 * <p>Any other mount pod needs no new home and must outlast its users. Karpenter assumes that of a
 * pod that its Node owns, and Cluster Autoscaler is told to treat it as a DaemonSet's pod.
 */
final class AutoscalerRules {
  private static final String SAFE_TO_EVICT = "cluster-autoscaler.kubernetes.io/safe-to-evict";
  private static final String DAEMON_SET_POD = "cluster-autoscaler.kubernetes.io/daemonset-pod";
  private static final String EVICT_DAEMON = "cluster-autoscaler.kubernetes.io/enable-ds-eviction";
  private static final String DO_NOT_DISRUPT = "karpenter.sh/do-not-disrupt";

  /** The taints with which the autoscalers begin to drain a node, instead of cordoning it. */
  private static final Set<String> DRAIN_TAINTS =
      Set.of("ToBeDeletedByClusterAutoscaler", "karpenter.sh/disrupted");

  private AutoscalerRules() {}

  static void annotate(Pod pod, MountSpec spec) {
    var annotations = new TreeMap<>(pod.getMetadata().getAnnotations());
    annotations.putAll(missingAnnotations(pod, spec));
    pod.getMetadata().setAnnotations(annotations);
  }

  /**
   * Makes Karpenter's drain wait for a pod, which it does only if the pod does not tolerate its
   * NoSchedule taint. Such taints matter only to the scheduler, so a pod that passes through that
   * tolerates the ones that the node has now.
   */
  static void narrowTolerations(Pod pod, Node node) {
    var tolerations = new ArrayList<>(List.of(tolerationOf(null, "NoExecute")));
    if (pod.getSpec().getNodeName() == null) {
      node.getSpec().getTaints().stream()
          .filter(taint -> taint.getEffect().equals("NoSchedule"))
          .forEach(taint -> tolerations.add(tolerationOf(taint.getKey(), "NoSchedule")));
    }
    pod.getSpec().setTolerations(tolerations);
  }

  /** Whether the node has got a taint since, so that the pod must be made again. */
  static boolean lacksToleration(Pod pod) {
    return pod.getSpec().getNodeName() == null
        && pod.getSpec().getTolerations().stream().allMatch(given -> given.getEffect() != null)
        && pod.getStatus().getConditions().stream()
            .map(condition -> String.valueOf(condition.getMessage()))
            .anyMatch(
                why -> why.contains("untolerated taint") || why.contains("were unschedulable"));
  }

  private static Toleration tolerationOf(@Nullable String key, String effect) {
    return new TolerationBuilder().withKey(key).withOperator("Exists").withEffect(effect).build();
  }

  /** The administrator's own annotations are kept, unless they would put staged blocks at risk. */
  static Map<String, String> missingAnnotations(Pod pod, MountSpec spec) {
    Map<String, String> present = pod.getMetadata().getAnnotations();
    var missing = new TreeMap<String, String>();
    if (spec.stagesBlocks()) {
      missing.putAll(
          Map.of(SAFE_TO_EVICT, "false", DAEMON_SET_POD, "false", DO_NOT_DISRUPT, "true"));
      missing.entrySet().removeAll(present.entrySet());
    } else if (!present.containsKey(SAFE_TO_EVICT)) {
      missing.putAll(Map.of(SAFE_TO_EVICT, "true", DAEMON_SET_POD, "true", EVICT_DAEMON, "false"));
      missing.keySet().removeAll(present.keySet());
    }
    return missing;
  }

  static boolean isRemoving(Node node) {
    return node.getSpec().getTaints().stream().map(Taint::getKey).anyMatch(DRAIN_TAINTS::contains);
  }
}

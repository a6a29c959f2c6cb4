package io.larder.csi.cgroup;

import io.fabric8.kubernetes.api.model.Pod;
import java.util.List;
import java.util.OptionalLong;
import java.util.stream.Stream;

/**
 * One of Larder's pods on this node, which works for other pods.
 *
 * @param requestMillis the CPU that its spec requests, or empty if its cgroup still shows that
 * @param served the UIDs of the pods that it works for
 * @param fraction the part of their weight that it gets
 * @param minCpus the weight that it gets at least
 */
public record ServingPod(
    String uid, OptionalLong requestMillis, List<String> served, double fraction, double minCpus) {
  /** A pod that gets all the weight of those it serves, and at least that of one CPU. */
  public ServingPod(String uid, OptionalLong requestMillis, List<String> served) {
    this(uid, requestMillis, served, 1, 1);
  }

  /** Returns the CPU that the pod's containers and its sidecars request. */
  public static long requestMillisOf(Pod pod) {
    return Stream.concat(
            pod.getSpec().getContainers().stream(),
            pod.getSpec().getInitContainers().stream()
                .filter(container -> "Always".equals(container.getRestartPolicy())))
        .flatMap(container -> Stream.ofNullable(container.getResources()))
        .flatMap(resources -> Stream.ofNullable(resources.getRequests().get("cpu")))
        .mapToLong(cpu -> cpu.getNumericalAmount().movePointRight(3).longValue())
        .sum();
  }

  long wantedShares(long servedShares) {
    return Math.round(Math.max(minCpus * Cgroup.SHARES_PER_CPU, fraction * (double) servedShares));
  }
}

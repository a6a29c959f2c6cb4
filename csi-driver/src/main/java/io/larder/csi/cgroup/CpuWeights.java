package io.larder.csi.cgroup;

import java.io.IOException;
import java.nio.file.Files;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.function.Predicate;
import java.util.stream.Stream;

/**
 * Sets the weights that the kubelet would set if a serving pod had requested the CPU that it wants.
 * That includes the weight of its QoS class, without which a Guaranteed pod would still starve it.
 *
 * <p>The kubelet rewrites the classes' weights every minute and whenever a pod starts, and systemd
 * may rewrite any weight. So each pass works out every weight afresh, and takes a value that it has
 * not written itself as the cgroup's own. No weight is set below that value.
 */
final class CpuWeights {
  private record Adjustment(long ownShares, long writtenShares) {}

  private final PodCgroups cgroups;
  private final Map<Cgroup, Adjustment> adjustments = new HashMap<>();

  CpuWeights(PodCgroups cgroups) {
    this.cgroups = cgroups;
  }

  /** Raises the weights of the first pods, and restores those of the others. */
  void apply(List<ServingPod> raised, List<ServingPod> restored) throws IOException {
    Map<String, Cgroup> pods = cgroups.pods();
    for (ServingPod pod : Stream.concat(raised.stream(), restored.stream()).toList()) {
      Cgroup cgroup = pods.get(pod.uid());
      if (cgroup != null) {
        long served = sum(pod.served().stream().map(pods::get).filter(Objects::nonNull).toList());
        adjust(
            cgroup,
            pod.requestMillis().stream().map(m -> m * Cgroup.SHARES_PER_CPU / 1000).findFirst(),
            raised.contains(pod) ? pod.wantedShares(served) : 0);
      }
    }
    adjustments.keySet().removeIf(cgroup -> !Files.exists(cgroup.directory()));
    // The kubelet counts the requests of all Burstable pods, and nothing for BestEffort pods.
    adjustClass("burstable", pods.values(), _ -> true);
    adjustClass("besteffort", pods.values(), this::isRaised);
  }

  private void adjustClass(String name, Collection<Cgroup> pods, Predicate<Cgroup> counts)
      throws IOException {
    Optional<Cgroup> parent = cgroups.ofClass(name);
    if (parent.isPresent()) {
      List<Cgroup> members =
          pods.stream()
              .filter(pod -> pod.directory().startsWith(parent.get().directory()))
              .toList();
      adjust(
          parent.get(),
          OptionalLong.empty(),
          members.stream().anyMatch(this::isRaised)
              ? sum(members.stream().filter(counts).toList())
              : 0);
    }
  }

  private boolean isRaised(Cgroup cgroup) {
    Adjustment adjustment = adjustments.get(cgroup);
    return adjustment != null
        && adjustment.writtenShares() > cgroup.rounded(adjustment.ownShares());
  }

  private static long sum(List<Cgroup> cgroups) throws IOException {
    long sum = 0;
    for (Cgroup cgroup : cgroups) {
      sum += cgroup.shares().orElse(0);
    }
    return sum;
  }

  /**
   * Gives the cgroup the wanted weight or its own, whichever is higher.
   *
   * @param requestedShares its own weight, in case an earlier plugin has raised it already
   */
  private void adjust(Cgroup cgroup, OptionalLong requestedShares, long wantedShares)
      throws IOException {
    OptionalLong found = cgroup.shares();
    if (found.isEmpty()) {
      return;
    }
    long current = found.getAsLong();
    Adjustment last = adjustments.get(cgroup);
    long own =
        last == null
            ? requestedShares.orElse(current)
            : last.writtenShares() == current ? last.ownShares() : current;
    long next = cgroup.rounded(Math.max(own, wantedShares));
    if (next != current) {
      cgroup.setShares(next);
    }
    adjustments.put(cgroup, new Adjustment(own, next));
  }
}

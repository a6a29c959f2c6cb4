package io.larder.csi;

import io.larder.crds.Installation;
import io.larder.csi.cgroup.CpuWeighting;
import io.larder.csi.cgroup.PodCgroups;
import java.nio.file.Path;
import java.util.Map;
import java.util.Optional;

/**
 * What the chart tells the node plugin about its own pod, and about sharing the node. With the
 * chart of an earlier release, the plugin raises no weight and leaves its mount pods' class alone.
 */
record PluginPod(String name, String uid, boolean raisesCpuWeights, String nonPreemptingClass) {
  /** Where the chart mounts the node's {@code /sys/fs/cgroup}. */
  private static final Path CGROUPS = Path.of("/host/cgroup");

  static PluginPod fromEnvironment() {
    Map<String, String> variables = System.getenv();
    return new PluginPod(
        variables.getOrDefault("LARDER_POD_NAME", ""),
        Installation.setting("LARDER_POD_UID"),
        Boolean.parseBoolean(variables.get("LARDER_CPU_WEIGHT")),
        variables.getOrDefault("LARDER_NON_PREEMPTING_CLASS", ""));
  }

  Optional<PodCgroups> findCgroups() {
    Optional<PodCgroups> cgroups = PodCgroups.find(CGROUPS, uid);
    if (cgroups.isEmpty() && raisesCpuWeights) {
      CpuWeighting.warn("the node's /sys/fs/cgroup has no CPU cgroup for the plugin's pod");
    }
    return cgroups;
  }
}

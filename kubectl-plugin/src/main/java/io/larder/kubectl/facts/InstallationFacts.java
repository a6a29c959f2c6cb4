package io.larder.kubectl.facts;

import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.apps.DaemonSet;
import io.fabric8.kubernetes.api.model.storage.CSIDriver;
import io.larder.base.concurrent.Environment;
import io.larder.crds.Api;
import io.larder.kubectl.api.ClusterReader;
import io.larder.kubectl.api.MetricsSource;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.stream.Collectors;

/**
 * Larder's own components. A list is absent if it could not be seen.
 *
 * @param activities the metrics of the mounts, by their names
 */
public record InstallationFacts(
    Named<CSIDriver> driver,
    ControlPlane controlPlane,
    Named<DaemonSet> daemonSet,
    Optional<List<Pod>> plugins,
    Optional<List<Node>> nodes,
    List<Mount> mounts,
    Map<String, Activity> activities) {
  /** Each mount's metrics take a port-forward, so a large cluster has only some of them read. */
  private static final int MAX_SCRAPED = 50;

  public static InstallationFacts read(
      Environment env, ClusterReader reader, MetricsSource metrics, String namespace) {
    List<Pod> mountPods =
        reader.list(Pod.class, namespace, ControlPlane.selector("mount"), "").orElse(List.of());
    List<Mount> mounts =
        mountPods.stream()
            .collect(
                Collectors.groupingBy(
                    pod -> Mount.nameOf(pod) + " on " + pod.getSpec().getNodeName(),
                    TreeMap::new,
                    Collectors.toList()))
            .entrySet()
            .stream()
            .map(mount -> new Mount(mount.getKey(), Mount.Link.UNKNOWN, mount.getValue()))
            .toList();
    if (mounts.size() > MAX_SCRAPED) {
      reader.addGap(
          "the metrics of " + (mounts.size() - MAX_SCRAPED) + " mounts",
          "only those of " + MAX_SCRAPED + " are read");
    }
    return new InstallationFacts(
        Named.read(reader, CSIDriver.class, ClusterReader.ANYWHERE, Api.DRIVER),
        ControlPlane.read(reader, namespace),
        Named.read(reader, DaemonSet.class, namespace, "larder-node"),
        reader.list(Pod.class, namespace, ControlPlane.selector("node"), ""),
        reader.list(Node.class, ClusterReader.ANYWHERE),
        mounts,
        Activity.sample(
            env,
            new Scraper(reader, metrics),
            mounts.stream().limit(MAX_SCRAPED).toList(),
            Duration.ZERO));
  }
}

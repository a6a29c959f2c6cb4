package io.larder.csi.mountpod;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodList;
import io.fabric8.kubernetes.api.model.PodSpec;
import io.fabric8.kubernetes.api.model.Quantity;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.dsl.NonNamespaceOperation;
import io.fabric8.kubernetes.client.dsl.PodResource;
import io.fabric8.kubernetes.client.dsl.base.PatchContext;
import io.fabric8.kubernetes.client.dsl.base.PatchType;
import io.larder.base.Json;
import io.larder.base.concurrent.Environment;
import io.larder.crds.Installation;
import io.larder.csi.cgroup.PodCgroups;
import java.io.File;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Deque;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Places this node's mount pods so that they evict nobody.
 *
 * <p>A critical pod is not evicted under pressure, is admitted to a node that is under pressure,
 * and is stopped after its workloads. But if it lacks a pod slot or a resource, the kubelet or the
 * scheduler preempts other pods, and no critical class can forbid that. So a mount pod keeps its
 * class only if it requests nothing and the node has slots to spare. Otherwise it goes through the
 * scheduler with a class that never preempts, and {@link UnschedulablePods} makes room for it.
 *
 * <p>The plugin may not list other namespaces' pods, so it counts them on the node. That count
 * misses pods that are on their way from the scheduler, and the margin grows with recent arrivals.
 */
public final class PodSlots {
  private static final int SPARE_SLOTS = 4;
  private static final int SPARE_SLOTS_PER_ARRIVAL = 4;
  private static final Duration RECENT = Duration.ofSeconds(10);

  /** How long a pod that is not scheduled keeps its nomination from the node's other mounts. */
  private static final Duration NOMINATION_LEASE = Duration.ofSeconds(30);

  private static final Map<String, String> PLACEHOLDER =
      Map.of("app.kubernetes.io/name", "larder", "app.kubernetes.io/component", "reserved-slot");

  private final Environment env;
  private final KubernetesClient client;
  private final String nodeName;
  private final Installation installation;
  private final String nonPreemptingClass;
  private final Optional<PodCgroups> cgroups;

  /** When the latest mount pods were placed, which the kubelet may not have seen yet. */
  private final Deque<Long> placedNanos = new ConcurrentLinkedDeque<>();

  private @Nullable String nominee;
  private long nominatedNanos;

  /** An empty class stands for a chart that has none. Pods are then left as they are. */
  public PodSlots(
      Environment env,
      KubernetesClient client,
      String nodeName,
      Installation installation,
      String nonPreemptingClass,
      Optional<PodCgroups> cgroups) {
    this.env = env;
    this.client = client;
    this.nodeName = nodeName;
    this.installation = installation;
    this.nonPreemptingClass = nonPreemptingClass;
    this.cgroups = cgroups;
  }

  /** Changes a pod that is about to be created, if it might not fit. */
  void place(Pod pod, Node node) {
    placedNanos.removeIf(then -> env.nanoTime() - then > RECENT.toNanos());
    placedNanos.add(env.nanoTime());
    PodSpec spec = pod.getSpec();
    if (!nonPreemptingClass.isEmpty() && (!requests(pod).isEmpty() || !hasSpareSlots(node))) {
      spec.setPriorityClassName(nonPreemptingClass);
      if (spec.getNodeName() != null) {
        spec.setNodeName(null);
        spec.setAffinity(MountPodModel.affinityTo(nodeName));
      }
    }
  }

  /** The resources of which the pod's server requests more than nothing. */
  static List<String> requests(Pod pod) {
    return Stream.ofNullable(pod.getSpec().getContainers().getFirst().getResources())
        .flatMap(resources -> resources.getRequests().entrySet().stream())
        .filter(request -> request.getValue().getNumericalAmount().signum() > 0)
        .map(Map.Entry::getKey)
        .toList();
  }

  private boolean hasSpareSlots(Node node) {
    Quantity limit =
        node.getStatus() == null ? null : node.getStatus().getAllocatable().get("pods");
    if (limit == null) {
      return true;
    }
    // The directories also include those of pods that have ended, and so can only be too many.
    File[] directories =
        requireNonNullElse(
            Path.of(installation.node().kubeletDir(), "pods").toFile().listFiles(), new File[0]);
    int taken = cgroups.map(PodCgroups::count).orElse(directories.length) + placedNanos.size();
    long since = env.now().minus(RECENT).toEpochMilli();
    long arrivals = Stream.of(directories).filter(pod -> pod.lastModified() > since).count();
    return limit.getNumericalAmount().longValue() - taken
        >= SPARE_SLOTS + SPARE_SLOTS_PER_ARRIVAL * arrivals;
  }

  /** A pod of the chart that holds one of this node's slots for a mount pod. */
  Optional<String> placeholder() {
    return pods()
        .withLabels(PLACEHOLDER)
        .withField("spec.nodeName", nodeName)
        .list()
        .getItems()
        .stream()
        .filter(pod -> pod.getMetadata().getDeletionTimestamp() == null)
        .map(pod -> pod.getMetadata().getName())
        .findFirst();
  }

  /** Frees the placeholder's slot at once. Its DaemonSet makes another, which waits for room. */
  void release(String placeholder) {
    pods().withName(placeholder).withGracePeriod(0).delete();
  }

  /**
   * Tells the scheduler to keep the node's next free slot for this pod. Its priority is not enough,
   * because other pods are tried while it waits for its next attempt.
   *
   * <p>Returns false while another mount's pod has the nomination. If both had one, each would keep
   * the slot from the other.
   */
  synchronized boolean nominate(Pod pod) {
    String name = pod.getMetadata().getName();
    if (!name.equals(nominee)) {
      Pod other = nominee == null ? null : pods().withName(nominee).get();
      if (other != null && other.getSpec().getNodeName() == null) {
        if (env.nanoTime() - nominatedNanos < NOMINATION_LEASE.toNanos()) {
          return false;
        }
        setNomination(other, "");
      }
      nominee = name;
      nominatedNanos = env.nanoTime();
    }
    renewNomination(pod);
    return true;
  }

  /** Restores the pod's nomination if it has one, since a failed attempt can remove it. */
  synchronized void renewNomination(Pod pod) {
    if (pod.getMetadata().getName().equals(nominee)
        && !nodeName.equals(pod.getStatus().getNominatedNodeName())) {
      setNomination(pod, nodeName);
    }
  }

  private void setNomination(Pod pod, String node) {
    pods()
        .withName(pod.getMetadata().getName())
        .subresource("status")
        .patch(
            PatchContext.of(PatchType.JSON_MERGE),
            Json.write(Map.of("status", Map.of("nominatedNodeName", node))));
  }

  private NonNamespaceOperation<Pod, PodList, PodResource> pods() {
    return client.pods().inNamespace(installation.namespace());
  }
}

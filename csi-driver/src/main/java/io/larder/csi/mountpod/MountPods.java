package io.larder.csi.mountpod;

import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.dsl.base.PatchContext;
import io.fabric8.kubernetes.client.dsl.base.PatchType;
import io.larder.base.Json;
import io.larder.crds.Installation;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/**
 * Creates, finds and deletes the unprivileged pods that serve this node's mounts, through the
 * Kubernetes API.
 */
public final class MountPods {
  /** How long a pod gets to finish its work after its mount has been unmounted. */
  private static final Duration FINISH_GRACE = Duration.ofSeconds(30);

  private final KubernetesClient client;
  private final String nodeName;
  private final Installation installation;

  public MountPods(KubernetesClient client, String nodeName, Installation installation) {
    this.client = client;
    this.nodeName = nodeName;
    this.installation = installation;
  }

  /** The image that mounts should run. */
  String image() {
    return installation.pods().image();
  }

  /** Returns the new pod's name. */
  String create(ServedMount mount, String image) {
    var model = new MountPodModel(nodeName, installation, mount);
    Node owner = ownNode();
    model
        .claim()
        .filter(claim -> client.resource(claim).get() == null)
        .ifPresent(
            claim -> {
              claim.addOwnerReference(owner);
              client.resource(claim).create();
            });
    Pod pod = model.pod(image);
    // The Node is the pod's controller, because a drain refuses to evict a pod that has none.
    // The pod is then also deleted along with its Node.
    pod.addOwnerReference(owner).setController(true);
    return client.resource(pod).create().getMetadata().getName();
  }

  private Node ownNode() {
    return client.nodes().withName(nodeName).require();
  }

  /** The node's zone, or an empty string if it has none. */
  public String zone() {
    return ownNode().getMetadata().getLabels().getOrDefault("topology.kubernetes.io/zone", "");
  }

  public boolean isNodeCordoned() {
    return Boolean.TRUE.equals(ownNode().getSpec().getUnschedulable());
  }

  Optional<Pod> find(String name) {
    return Optional.ofNullable(
        client.pods().inNamespace(installation.namespace()).withName(name).get());
  }

  /** Whether the pod is starting or running, and has never failed. */
  static boolean isStartingOrRunning(Pod pod) {
    return pod.getMetadata().getDeletionTimestamp() == null
        && !List.of("Failed", "Succeeded").contains(String.valueOf(pod.getStatus().getPhase()))
        && pod.getStatus().getContainerStatuses().stream()
            .noneMatch(
                container ->
                    container.getRestartCount() > 0
                        || (container.getState() != null
                            && container.getState().getTerminated() != null));
  }

  /** Deletes the mount's other pods, and returns the image of this one. */
  Optional<String> keepOnly(String mountName, String name) {
    Optional<String> image = Optional.empty();
    for (Pod pod : all(mountName)) {
      if (pod.getMetadata().getName().equals(name)) {
        image = Optional.ofNullable(pod.getMetadata().getAnnotations().get(MountPodModel.IMAGE));
      } else {
        kill(pod.getMetadata().getName());
      }
    }
    return image;
  }

  private List<Pod> all(String mountName) {
    return client
        .pods()
        .inNamespace(installation.namespace())
        .withLabels(MountPodModel.labels(mountName))
        .list()
        .getItems();
  }

  /**
   * Deletes a pod with almost no grace period. Use it for a pod that has no work to finish, or is
   * frozen.
   */
  void kill(String name) {
    delete(name, 1);
  }

  /** Deletes all pods of a mount that has ended, and the claim of its cache. */
  public void deleteAll(String mountName) {
    all(mountName).forEach(pod -> delete(pod.getMetadata().getName(), FINISH_GRACE.toSeconds()));
    client
        .persistentVolumeClaims()
        .inNamespace(installation.namespace())
        .withName(MountPodModel.claimName(mountName))
        .delete();
  }

  private void delete(String name, long graceSeconds) {
    client
        .pods()
        .inNamespace(installation.namespace())
        .withName(name)
        .withGracePeriod(graceSeconds)
        .delete();
  }

  /** Sets the health annotation of the mount's pods. An empty reason means healthy. */
  public void annotateHealth(String mountName, Optional<String> degradedReason) {
    String patch =
        Json.write(
            Map.of(
                "metadata",
                Map.of(
                    "annotations",
                    Map.of(
                        MountPodModel.HEALTH,
                        degradedReason
                            .map(why -> "degraded: " + why)
                            .orElse(MountPodModel.HEALTHY)))));
    all(mountName)
        .forEach(pod -> client.resource(pod).patch(PatchContext.of(PatchType.JSON_MERGE), patch));
  }
}

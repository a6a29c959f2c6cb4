package io.larder.csi.mountpod;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.dsl.Resource;
import io.fabric8.kubernetes.client.dsl.base.PatchContext;
import io.fabric8.kubernetes.client.dsl.base.PatchType;
import io.larder.base.Json;
import io.larder.crds.Api;
import io.larder.crds.Installation;
import io.larder.crds.PodTrouble;
import io.larder.csi.cgroup.ServingPod;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Consumer;
import java.util.function.Function;

/**
 * Creates, finds and deletes the unprivileged pods that serve this node's mounts, through the
 * Kubernetes API.
 */
public final class MountPods {
  /** How long a pod gets to finish its work after its mount has been unmounted. */
  public static final Duration FINISH_GRACE = Duration.ofSeconds(30);

  private final KubernetesClient client;
  private final String nodeName;
  private final Installation installation;
  private final PodSlots slots;

  /** The pods that this plugin has created or has found serving, by name, until it deletes them. */
  private final Map<String, OwnPod> ownPods = new ConcurrentHashMap<>();

  private record OwnPod(String mountName, String uid, long cpuRequestMillis) {}

  public MountPods(
      KubernetesClient client, String nodeName, Installation installation, PodSlots slots) {
    this.slots = slots;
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
    return create(mount, image, _ -> {});
  }

  String create(ServedMount mount, String image, Consumer<Container> changeServer) {
    MountPodModel model = modelOf(mount);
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
    changeServer.accept(pod.getSpec().getContainers().getFirst());
    slots.place(pod, owner);
    if (mount.spec().stagesBlocks()) {
      AutoscalerRules.narrowTolerations(pod, owner);
    }
    // The Node is the pod's controller, because a drain refuses to evict a pod that has none.
    // The pod is then also deleted along with its Node.
    pod.addOwnerReference(controllerFor(mount, owner)).setController(true);
    Pod created = client.resource(pod).create();
    remember(mount.name(), created);
    return created.getMetadata().getName();
  }

  private MountPodModel modelOf(ServedMount mount) {
    var model = new MountPodModel(nodeName, installation, mount);
    String released = MountPodModel.releasedClaimName(mount.name());
    return model.claim().isPresent() && claim(released).get() != null
        ? new MountPodModel(nodeName, installation, mount, released)
        : model;
  }

  private Resource<PersistentVolumeClaim> claim(String name) {
    return client.persistentVolumeClaims().inNamespace(installation.namespace()).withName(name);
  }

  private void remember(String mountName, Pod pod) {
    long cpuMillis = ServingPod.requestMillisOf(pod);
    ownPods.put(
        pod.getMetadata().getName(), new OwnPod(mountName, pod.getMetadata().getUid(), cpuMillis));
  }

  /**
   * The node's mount pods, including those that are starting. It makes no call to the API server.
   *
   * @param workloads gives the UIDs of the pods that use the mount with this name
   */
  public List<ServingPod> serving(Function<String, List<String>> workloads) {
    return ownPods.values().stream()
        .map(
            pod ->
                new ServingPod(
                    pod.uid(),
                    OptionalLong.of(pod.cpuRequestMillis()),
                    workloads.apply(pod.mountName())))
        .toList();
  }

  PodSlots slots() {
    return slots;
  }

  /** The names of the mount's pods that take up one of the node's pod slots. */
  List<String> holdingSlots(String mountName) {
    return all(mountName).stream()
        .filter(pod -> pod.getSpec().getNodeName() != null && !hasEnded(pod))
        .map(pod -> pod.getMetadata().getName())
        .toList();
  }

  private static boolean hasEnded(Pod pod) {
    return List.of("Failed", "Succeeded").contains(String.valueOf(pod.getStatus().getPhase()));
  }

  /**
   * Karpenter never waits for a pod that a Node owns. One that stages blocks therefore belongs to
   * the node's CSINode, which is deleted along with the Node.
   */
  private HasMetadata controllerFor(ServedMount mount, Node node) {
    HasMetadata csiNode =
        mount.spec().stagesBlocks()
            ? client.storage().v1().csiNodes().withName(nodeName).get()
            : null;
    return requireNonNullElse(csiNode, node);
  }

  String namespace() {
    return installation.namespace();
  }

  private Node ownNode() {
    return client.nodes().withName(nodeName).require();
  }

  /** The node's zone, or an empty string if it has none. */
  public String zone() {
    return ownNode().getMetadata().getLabels().getOrDefault("topology.kubernetes.io/zone", "");
  }

  /** Whether the node is being emptied, and by whom. */
  public enum Drain {
    NONE,
    CORDONED,
    BY_AUTOSCALER
  }

  public Drain nodeDrain() {
    Node node = ownNode();
    if (AutoscalerRules.isRemoving(node)) {
      return Drain.BY_AUTOSCALER;
    }
    return Boolean.TRUE.equals(node.getSpec().getUnschedulable()) ? Drain.CORDONED : Drain.NONE;
  }

  Optional<Pod> find(String name) {
    return Optional.ofNullable(
        client.pods().inNamespace(installation.namespace()).withName(name).get());
  }

  /** Whether the pod is starting or running, and has never failed. */
  static boolean isStartingOrRunning(Pod pod) {
    return pod.getMetadata().getDeletionTimestamp() == null
        && !hasEnded(pod)
        && pod.getStatus().getContainerStatuses().stream()
            .noneMatch(
                container ->
                    container.getRestartCount() > 0
                        || (container.getState() != null
                            && container.getState().getTerminated() != null));
  }

  /** Deletes the mount's other pods, and returns this one. */
  Optional<Pod> keepOnly(String mountName, String name) {
    Optional<Pod> kept = Optional.empty();
    forget(mountName);
    for (Pod pod : all(mountName)) {
      if (pod.getMetadata().getName().equals(name)) {
        remember(mountName, pod);
        kept = Optional.of(pod);
      } else {
        kill(pod.getMetadata().getName());
      }
    }
    return kept;
  }

  /** The mount's spec as its pods describe it, or empty if it has no pod. */
  public Optional<MountSpec> specFromPods(String mountName) {
    return all(mountName).stream().findFirst().map(MountSpecRecovery::specOf);
  }

  /** Adds the annotations for autoscalers to pods that an earlier release has made. */
  public void annotateForAutoscalers(String mountName, MountSpec spec) {
    for (Pod pod : all(mountName)) {
      Map<String, String> missing = AutoscalerRules.missingAnnotations(pod, spec);
      if (!missing.isEmpty()) {
        annotate(pod, missing);
      }
    }
  }

  /** Deletes a pod with its whole grace period, in which it serves and uploads without delay. */
  public void evict(String name) {
    client.pods().inNamespace(installation.namespace()).withName(name).delete();
  }

  private void forget(String mountName) {
    ownPods.values().removeIf(pod -> pod.mountName().equals(mountName));
  }

  /** Another node can give its own pods the same labels, but not this node as their owner. */
  private List<Pod> all(String mountName) {
    return client
        .pods()
        .inNamespace(installation.namespace())
        .withLabels(MountPodModel.labels(mountName))
        .list()
        .getItems()
        .stream()
        .filter(
            pod ->
                pod.getMetadata().getOwnerReferences().stream()
                    .allMatch(owner -> nodeName.equals(owner.getName())))
        .toList();
  }

  /**
   * Deletes a pod with almost no grace period. Use it for a pod that has no work to finish, or is
   * frozen.
   */
  void kill(String name) {
    delete(name, 1);
    ownPods.remove(name);
  }

  /** Deletes all pods of a mount that has ended, and the claim of its cache. */
  public void deleteAll(String mountName) {
    forget(mountName);
    all(mountName).forEach(pod -> delete(pod.getMetadata().getName(), FINISH_GRACE.toSeconds()));
    claim(MountPodModel.claimName(mountName, nodeName)).delete();
    claim(MountPodModel.releasedClaimName(mountName)).delete();
  }

  private void delete(String name, long graceSeconds) {
    client
        .pods()
        .inNamespace(installation.namespace())
        .withName(name)
        .withGracePeriod(graceSeconds)
        .delete();
  }

  /** Sets the health annotation of the mount's pods. An empty problem means healthy. */
  public void annotateHealth(String mountName, Optional<String> problem) {
    String health = problem.orElse(MountPodModel.HEALTHY);
    all(mountName).forEach(pod -> annotate(pod, Map.of(MountPodModel.HEALTH, health)));
  }

  /** Whether the kernel has killed one of the mount's pods for want of memory since then. */
  boolean hasRunOutOfMemory(String mountName, Instant since) {
    return all(mountName).stream().anyMatch(pod -> PodTrouble.hasRunOutOfMemory(pod, since));
  }

  public void annotateClaims(String mountName, String claims) {
    all(mountName).forEach(pod -> annotate(pod, Map.of(Api.CLAIMS_ANNOTATION, claims)));
  }

  private void annotate(Pod pod, Map<String, String> annotations) {
    client
        .resource(pod)
        .patch(
            PatchContext.of(PatchType.JSON_MERGE),
            Json.write(Map.of("metadata", Map.of("annotations", annotations))));
  }
}

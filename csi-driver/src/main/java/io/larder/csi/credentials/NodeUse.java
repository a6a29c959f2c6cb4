package io.larder.csi.credentials;

import io.fabric8.kubernetes.api.model.ListOptionsBuilder;
import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.ObjectReference;
import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.Volume;
import io.larder.crds.Api;
import io.larder.crds.FileSystem;
import io.larder.crds.Permissions;
import io.larder.crds.PersistentVolumes;
import io.larder.csi.volume.ResourceLookup;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Finds out from the API server whether a node's pods use a FileSystem. It relies on nothing that
 * the node can make up: neither a kubelet nor a plugin can create a pod that counts here.
 */
record NodeUse(ResourceLookup resources) {
  /** In rising order. */
  enum Kind {
    NONE,
    READS,
    WRITES
  }

  /** A kubelet can create mirror pods, with any labels. */
  private static final String MIRROR = "kubernetes.io/config.mirror";

  /** The chart's admission policy makes a plugin put this label on each pod that it creates. */
  private static final String CREATED_BY = "app.kubernetes.io/created-by";

  /** Stops looking once it has found the use that is {@code wanted}. */
  Kind find(String node, FileSystem fileSystem, Kind wanted) {
    Kind cached = among(podsOn(node, "0"), fileSystem, wanted);
    // The API server's cache may not have a pod yet whose volumes the kubelet is already mounting.
    return cached.compareTo(wanted) >= 0 ? cached : among(podsOn(node, null), fileSystem, wanted);
  }

  private List<Pod> podsOn(String node, @Nullable String resourceVersion) {
    return resources
        .client()
        .pods()
        .inAnyNamespace()
        .withField("spec.nodeName", node)
        .list(new ListOptionsBuilder().withResourceVersion(resourceVersion).build())
        .getItems();
  }

  private Kind among(List<Pod> pods, FileSystem fileSystem, Kind wanted) {
    Kind most = Kind.NONE;
    for (Pod pod : pods) {
      Kind use = useBy(pod, fileSystem);
      if (use.compareTo(wanted) >= 0) {
        return use;
      }
      most = Collections.max(List.of(most, use));
    }
    return most;
  }

  private Kind useBy(Pod pod, FileSystem fileSystem) {
    ObjectMeta metadata = pod.getMetadata();
    if (metadata.getAnnotations().containsKey(MIRROR)) {
      return Kind.NONE;
    } else if (metadata.getNamespace().equals(resources.installation().namespace())
        && "mount".equals(metadata.getLabels().get(Api.COMPONENT_LABEL))) {
      return useByMountPod(metadata.getLabels(), fileSystem);
    }
    Permissions permissions = fileSystem.permissionsOf(metadata.getNamespace());
    if (!permissions.mayUse()
        || List.of("Succeeded", "Failed").contains(String.valueOf(pod.getStatus().getPhase()))) {
      return Kind.NONE;
    }
    boolean mayWrite = !permissions.writablePaths().isEmpty();
    return pod.getSpec().getVolumes().stream()
        .flatMap(volume -> claimOf(pod, volume).stream())
        .flatMap(claim -> boundVolume(metadata.getNamespace(), claim).stream())
        .filter(
            volume ->
                PersistentVolumes.isOf(
                    volume,
                    fileSystem.getMetadata().getNamespace(),
                    fileSystem.getMetadata().getName()))
        .map(volume -> volume.getSpec().getAccessModes())
        .map(modes -> mayWrite && ResourceLookup.allowsWriting(modes) ? Kind.WRITES : Kind.READS)
        .max(Comparator.naturalOrder())
        .orElse(Kind.NONE);
  }

  /**
   * A mount pod counts only if the plugin of an earlier release has made it, which could read the
   * Secret anyway. After an upgrade, it is all that shows that the node may have staged blocks.
   */
  private static Kind useByMountPod(Map<String, String> labels, FileSystem fileSystem) {
    if (Protocol.ACCOUNT.equals(labels.get(CREATED_BY))
        || !fileSystem.getMetadata().getUid().equals(labels.get(Api.FILE_SYSTEM_LABEL))) {
      return Kind.NONE;
    }
    return "true".equals(labels.get(Api.READ_ONLY_LABEL)) ? Kind.READS : Kind.WRITES;
  }

  private static Optional<String> claimOf(Pod pod, Volume volume) {
    return volume.getEphemeral() != null
        ? Optional.of(pod.getMetadata().getName() + "-" + volume.getName())
        : Optional.ofNullable(volume.getPersistentVolumeClaim()).map(used -> used.getClaimName());
  }

  /** A claim can name any volume. It is bound only if the volume names the claim too. */
  private Optional<PersistentVolume> boundVolume(String namespace, String claim) {
    return resources
        .claim(namespace, claim)
        .map(found -> found.getSpec().getVolumeName())
        .filter(name -> !name.isEmpty())
        .map(name -> resources.client().persistentVolumes().withName(name).get())
        .filter(
            volume -> {
              ObjectReference bound = volume.getSpec().getClaimRef();
              return bound != null
                  && namespace.equals(bound.getNamespace())
                  && claim.equals(bound.getName());
            });
  }
}

package io.larder.operator.warmup;

import static java.util.Objects.requireNonNull;

import io.fabric8.kubernetes.api.model.ConfigMap;
import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.crds.CacheGroup;
import io.larder.crds.PersistentVolumes;
import io.larder.crds.WarmupJob;
import io.larder.operator.common.Claims;
import io.larder.operator.common.Datasets;
import java.util.Map;
import java.util.Optional;
import java.util.function.Consumer;

/**
 * Checks the claim, the Dataset and the list of paths that a WarmupJob names before its Job is
 * created. Without this, the pod would wait for them and the status would not say why.
 */
record WarmupInputs(KubernetesClient client, WarmupJob warmup) {
  void checkList() {
    if (warmup.getSpec().pathsFrom() != null) {
      var _ = configMapOf(warmup.getSpec().pathsFrom());
    }
  }

  /** Returns the list's ConfigMap, and fails unless it has the key. */
  ConfigMap configMapOf(WarmupJob.PathsFrom list) {
    ConfigMap found = client.configMaps().inNamespace(namespace()).withName(list.configMap()).get();
    if (found == null
        || !(found.getData().containsKey(list.key())
            || found.getBinaryData().containsKey(list.key()))) {
      throw new LarderException(
          Reason.NO_SUCH_ENTRY,
          "there is no ConfigMap '"
              + list.configMap()
              + "' with the key '"
              + list.key()
              + "' in this namespace");
    }
    return found;
  }

  /**
   * Returns what the group warms. A claim that shows a Dataset stands for that Dataset.
   *
   * @param checkDataset may refuse the Dataset's name, before anything else is said about it
   */
  WarmupJobModel.Scope scope(CacheGroup group, Consumer<String> checkDataset) {
    WarmupJob.Spec spec = warmup.getSpec();
    Optional<PersistentVolume> volume =
        Optional.ofNullable(spec.claim()).map(name -> volumeOf(name, group));
    Optional<String> shown = volume.flatMap(PersistentVolumes::datasetOf);
    String dataset = shown.orElse(spec.dataset());
    if (dataset == null) {
      return WarmupJobModel.Scope.of(volume.map(PersistentVolumes::topOf).orElse("/"));
    } else if (volume.isPresent()
        && spec.dataset() != null
        && !shown.equals(Optional.of(spec.dataset()))) {
      throw LarderException.invalid(
          "the claim '" + spec.claim() + "' does not show the Dataset '" + spec.dataset() + "'");
    } else if (spec.paths() != null || spec.pathsFrom() != null || spec.exclude() != null) {
      throw LarderException.invalid(
          "the Dataset '"
              + dataset
              + "' is warmed whole, so it takes no paths, pathsFrom or exclude");
    }
    checkDataset.accept(dataset);
    return new WarmupJobModel.Scope(
        "/",
        dataset,
        new Datasets(client)
            .readyImage(
                warmup.groupNamespace(),
                dataset,
                group.getSpec().fileSystem(),
                warmup.belongsToTenant() ? warmup.groupNamespace() + "/" + dataset : dataset));
  }

  /** Fails unless the claim's mounts can copy the data from the group to a cache that stays. */
  void checkNodeCaches(CacheGroup group) {
    String name = requireNonNull(warmup.getSpec().claim());
    PersistentVolume volume = volumeOf(name, group);
    Map<String, String> attributes = volume.getSpec().getCsi().getVolumeAttributes();
    String disk = attributes.getOrDefault(PersistentVolumes.CACHE_DISK, "").strip();
    String groupName = group.getMetadata().getName();
    String problem;
    if (!disk.isEmpty() && !disk.equalsIgnoreCase("hostPath")) {
      problem = "it has cacheDisk: " + disk + ", so its cache ends with its mount; use hostPath";
    } else if (attributes.containsKey(PersistentVolumes.DIRECTORY)) {
      // A pod sees only that directory of a shared mount, and so cannot reach the mount's .control.
      problem =
          "it has a directory of its own; name a claim whose class has path: "
              + PersistentVolumes.topOf(volume)
              + ", which shares its cache";
    } else if (PersistentVolumes.datasetOf(volume).isPresent()
        && !PersistentVolumes.topOf(volume).equals("/")) {
      problem = "it shows only a part of its Dataset; name a claim whose class has no path";
    } else if (volume.getSpec().getAccessModes().contains("ReadWriteOncePod")) {
      problem = "it is ReadWriteOncePod, and each node needs a pod that mounts it";
    } else if (!readsThrough(attributes, groupName)) {
      problem =
          "its class lacks cacheGroup: " + groupName + ", so each node would download all the data";
    } else {
      return;
    }
    throw LarderException.invalid(
        "nodes cannot be warmed through the claim '" + name + "': " + problem);
  }

  private static boolean readsThrough(Map<String, String> attributes, String group) {
    return attributes.getOrDefault(PersistentVolumes.CACHE_GROUP, "").strip().equals(group)
        || attributes
            .getOrDefault(PersistentVolumes.CACHE_GROUP_BY_ZONE, "")
            .replace(',', '\n')
            .lines()
            .anyMatch(zone -> zone.replaceFirst(".*[=:]", "").strip().equals(group));
  }

  /** Returns whether a new pod could still mount the claim. */
  boolean isClaimUsable() {
    return new Claims(client, namespace())
        .find(requireNonNull(warmup.getSpec().claim()))
        .filter(claim -> !claim.isMarkedForDeletion())
        .isPresent();
  }

  private PersistentVolume volumeOf(String name, CacheGroup group) {
    return new Claims(client, namespace())
        .volumeOf(name, warmup.groupNamespace(), group.getSpec().fileSystem());
  }

  private String namespace() {
    return warmup.getMetadata().getNamespace();
  }
}

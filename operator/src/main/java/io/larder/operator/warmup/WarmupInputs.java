package io.larder.operator.warmup;

import static java.util.Objects.requireNonNull;

import io.fabric8.kubernetes.api.model.ConfigMap;
import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.crds.CacheGroup;
import io.larder.crds.PersistentVolumes;
import io.larder.crds.WarmupJob;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * Checks the claim and the list of paths that a WarmupJob names before its Job is created. Without
 * this, the pod would wait for them and the status would not say why.
 */
record WarmupInputs(KubernetesClient client, WarmupJob warmup) {
  void checkList() {
    WarmupJob.PathsFrom list = warmup.getSpec().pathsFrom();
    if (list == null) {
      return;
    }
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
  }

  /** Returns the directory of the volume that the paths are relative to. */
  String subdir(CacheGroup group) {
    String name = warmup.getSpec().claim();
    return name == null ? "/" : PersistentVolumes.topOf(volumeOf(name, group));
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
    PersistentVolumeClaim claim = findClaim(requireNonNull(warmup.getSpec().claim()));
    return claim != null && !claim.isMarkedForDeletion();
  }

  private @Nullable PersistentVolumeClaim findClaim(String name) {
    return client.persistentVolumeClaims().inNamespace(namespace()).withName(name).get();
  }

  private PersistentVolume volumeOf(String name, CacheGroup group) {
    PersistentVolumeClaim claim = findClaim(name);
    PersistentVolume volume =
        claim == null || claim.getStatus() == null || !"Bound".equals(claim.getStatus().getPhase())
            ? null
            : client.persistentVolumes().withName(claim.getSpec().getVolumeName()).get();
    if (volume == null) {
      throw new LarderException(
          Reason.NO_SUCH_ENTRY,
          "the claim '"
              + name
              + "' "
              + (claim == null ? "does not exist in this namespace" : "is not bound"));
    }

    String fileSystem = group.getSpec().fileSystem();
    if (!PersistentVolumes.isOf(volume, namespace(), fileSystem)) {
      throw LarderException.invalid(
          "the claim '"
              + name
              + "' is not of the FileSystem '"
              + fileSystem
              + "', which the group caches");
    }
    return volume;
  }

  private String namespace() {
    return warmup.getMetadata().getNamespace();
  }
}

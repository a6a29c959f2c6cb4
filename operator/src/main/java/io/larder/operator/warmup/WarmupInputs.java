package io.larder.operator.warmup;

import io.fabric8.kubernetes.api.model.ConfigMap;
import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.crds.CacheGroup;
import io.larder.crds.PersistentVolumes;
import io.larder.crds.WarmupJob;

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
    if (name == null) {
      return "/";
    }
    PersistentVolumeClaim claim =
        client.persistentVolumeClaims().inNamespace(namespace()).withName(name).get();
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
    return PersistentVolumes.topOf(volume);
  }

  private String namespace() {
    return warmup.getMetadata().getNamespace();
  }
}

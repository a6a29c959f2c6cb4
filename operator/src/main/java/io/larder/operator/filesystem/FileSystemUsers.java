package io.larder.operator.filesystem;

import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.crds.Api;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.PersistentVolumes;
import io.larder.operator.common.References;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;

/** Who uses a FileSystem. */
record FileSystemUsers(KubernetesClient client, FileSystem fileSystem) {
  /** Those of this cluster whose pods have these labels. */
  long mounts(String lardersNamespace, Map<String, String> labels) {
    return client
        .pods()
        .inNamespace(lardersNamespace)
        .withLabel(Api.FILE_SYSTEM_LABEL, fileSystem.getMetadata().getUid())
        .withLabels(labels)
        .list(References.fromCache())
        .getItems()
        .stream()
        .map(pod -> pod.getMetadata().getLabels().get(Api.MOUNT_LABEL))
        .distinct()
        .count();
  }

  /** The groups and volumes that its deletion waits for, as kubectl names them. */
  List<String> blockers() {
    String namespace = fileSystem.getMetadata().getNamespace();
    String name = fileSystem.getMetadata().getName();
    Stream<String> groups =
        client.resources(CacheGroup.class).inNamespace(namespace).list().getItems().stream()
            .filter(group -> group.getSpec().fileSystem().equals(name))
            .map(group -> "cachegroup/" + group.getMetadata().getName());
    Stream<String> volumes =
        client.persistentVolumes().list(References.fromCache()).getItems().stream()
            .filter(volume -> PersistentVolumes.isOf(volume, namespace, name) && isInUse(volume))
            .map(volume -> "pv/" + volume.getMetadata().getName());
    return Stream.concat(groups, volumes).sorted().toList();
  }

  /**
   * A directory that is still to be deleted needs the FileSystem too, unless its Secret has gone,
   * as with its namespace.
   */
  private boolean isInUse(PersistentVolume volume) {
    boolean isReleased =
        volume.getStatus() != null
            && List.of("Released", "Failed")
                .contains(String.valueOf(volume.getStatus().getPhase()));
    return volume.getSpec().getClaimRef() != null
        && (!isReleased
            || ("Delete".equals(volume.getSpec().getPersistentVolumeReclaimPolicy())
                && hasSecrets()));
  }

  private boolean hasSecrets() {
    return fileSystem.secretNames().stream()
        .allMatch(
            name ->
                client
                        .secrets()
                        .inNamespace(fileSystem.getMetadata().getNamespace())
                        .withName(name)
                        .get()
                    != null);
  }
}

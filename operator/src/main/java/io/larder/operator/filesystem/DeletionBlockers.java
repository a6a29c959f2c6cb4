package io.larder.operator.filesystem;

import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.PersistentVolumes;
import io.larder.operator.common.Claims;
import io.larder.operator.common.Datasets;
import io.larder.operator.common.Informers;
import java.util.List;
import java.util.stream.Stream;

/**
 * Finds the CacheGroups, Datasets, PersistentVolumes and snapshots that the deletion of a
 * FileSystem must wait for. It asks the API server and not an informer, because it is needed only
 * during a deletion.
 */
record DeletionBlockers(KubernetesClient client, FileSystem fileSystem) {
  /** Returns their names as kubectl writes them, such as {@code pv/data}. */
  List<String> list() {
    String namespace = fileSystem.getMetadata().getNamespace();
    String name = fileSystem.getMetadata().getName();
    Stream<String> groups =
        client.resources(CacheGroup.class).inNamespace(namespace).list().getItems().stream()
            .filter(group -> group.getSpec().fileSystem().equals(name))
            .map(group -> "cachegroup/" + group.getMetadata().getName());
    Stream<String> volumes =
        client.persistentVolumes().list(Informers.fromServerCache()).getItems().stream()
            .filter(volume -> PersistentVolumes.isOf(volume, namespace, name) && isInUse(volume))
            .map(volume -> "pv/" + volume.getMetadata().getName());
    Stream<String> datasets =
        new Datasets(client)
            .of(namespace, name).stream()
                .map(dataset -> "dataset/" + dataset.getMetadata().getName());
    // A snapshot that is to be deleted cannot be once the Secrets are gone, and must not hold up
    // its namespace.
    Stream<String> snapshots =
        new SnapshotContents(client)
            .of(fileSystem).stream()
                .filter(content -> !content.isReleased() || (!content.isRetained() && hasSecrets()))
                .map(content -> "volumesnapshotcontent/" + content.name());
    return Stream.of(groups, datasets, volumes, snapshots)
        .flatMap(names -> names)
        .sorted()
        .toList();
  }

  /**
   * A released volume still needs the FileSystem while its directory has to be deleted. That cannot
   * happen once the Secrets are gone, as when the whole namespace is being deleted.
   */
  private boolean isInUse(PersistentVolume volume) {

    return volume.getSpec().getClaimRef() != null
        && (!Claims.isReleased(volume)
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

package io.larder.operator.dataset;

import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.crds.Dataset;
import io.larder.crds.PersistentVolumes;
import io.larder.crds.WarmupJob;
import io.larder.operator.common.Claims;
import io.larder.operator.common.Datasets;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;

/**
 * Finds what the deletion of a Dataset must wait for. It asks the API server and not a cache,
 * because an image may be deleted on the strength of the answer.
 */
record DatasetUsers(KubernetesClient client, Dataset dataset) {
  /** Returns their names as kubectl writes them, such as {@code pv/data}. */
  List<String> list() {
    String namespace = dataset.getMetadata().getNamespace();
    String name = dataset.getMetadata().getName();
    String fileSystem = dataset.getSpec().fileSystem();
    Stream<String> volumes =
        client.persistentVolumes().list().getItems().stream()
            .filter(volume -> PersistentVolumes.isOf(volume, namespace, fileSystem))
            .filter(volume -> PersistentVolumes.datasetOf(volume).equals(Optional.of(name)))
            .filter(volume -> volume.getSpec().getClaimRef() != null && !Claims.isReleased(volume))
            .map(volume -> "pv/" + volume.getMetadata().getName());
    Stream<String> warmups =
        client.resources(WarmupJob.class).inNamespace(namespace).list().getItems().stream()
            .filter(warmup -> !warmup.belongsToTenant() && name.equals(warmup.getSpec().dataset()))
            .map(warmup -> "warmupjob/" + warmup.getMetadata().getName());
    Stream<String> datasets =
        new Datasets(client)
            .of(namespace, fileSystem).stream()
                .filter(other -> needsAsBase(other) || wouldLoseItsImage(other))
                .map(other -> "dataset/" + other.getMetadata().getName());
    return Stream.concat(Stream.concat(volumes, warmups), datasets).sorted().toList();
  }

  /** A finished image holds its own references to the data that it shares with its base. */
  private boolean needsAsBase(Dataset other) {
    return dataset.getMetadata().getName().equals(other.getSpec().base())
        && other.sealedImage().isEmpty()
        && !other.isMarkedForDeletion();
  }

  private boolean wouldLoseItsImage(Dataset other) {
    return dataset.getSpec().deletionPolicy() == Dataset.DeletionPolicy.DELETE
        && other.getSpec().image() != null
        && other
            .sealedImage()
            .orElse(other.getSpec().image())
            .equals(SealJobModel.imagePath(dataset));
  }
}

package io.larder.operator.filesystem;

import io.fabric8.kubernetes.api.model.GenericKubernetesResource;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.fabric8.kubernetes.client.dsl.base.ResourceDefinitionContext;
import io.larder.crds.Api;
import io.larder.crds.FileSystem;
import io.larder.crds.SnapshotId;
import java.net.HttpURLConnection;
import java.util.List;
import java.util.Optional;

/** Finds a FileSystem's VolumeSnapshotContents. A cluster need not have their CRD. */
record SnapshotContents(KubernetesClient client) {
  static final ResourceDefinitionContext KIND =
      new ResourceDefinitionContext.Builder()
          .withGroup("snapshot.storage.k8s.io")
          .withVersion("v1")
          .withKind("VolumeSnapshotContent")
          .withPlural("volumesnapshotcontents")
          .withNamespaced(false)
          .build();

  /** The snapshot controller sets this when the content's VolumeSnapshot is deleted. */
  private static final String RELEASED =
      "snapshot.storage.kubernetes.io/volumesnapshot-being-deleted";

  /**
   * One VolumeSnapshotContent.
   *
   * @param isRetained whether its snapshot is to stay in the volume when it is deleted
   * @param isReleased whether its VolumeSnapshot has been deleted
   */
  record Content(String name, boolean isRetained, boolean isReleased) {}

  List<Content> of(FileSystem fileSystem) {
    return list().stream()
        .filter(content -> Api.DRIVER.equals(content.get("spec", "driver")))
        .filter(content -> idOf(content).filter(id -> id.isOf(fileSystem)).isPresent())
        .map(
            content ->
                new Content(
                    content.getMetadata().getName(),
                    "Retain".equals(content.get("spec", "deletionPolicy")),
                    content.getMetadata().getAnnotations().containsKey(RELEASED)))
        .toList();
  }

  private static Optional<SnapshotId> idOf(GenericKubernetesResource content) {
    return Optional.<String>ofNullable(content.get("status", "snapshotHandle"))
        .or(() -> Optional.ofNullable(content.get("spec", "source", "snapshotHandle")))
        .flatMap(SnapshotId::parse);
  }

  private List<GenericKubernetesResource> list() {
    try {
      return client.genericKubernetesResources(KIND).list().getItems();
    } catch (KubernetesClientException e) {
      if (e.getCode() == HttpURLConnection.HTTP_NOT_FOUND) {
        return List.of();
      }
      throw e;
    }
  }
}

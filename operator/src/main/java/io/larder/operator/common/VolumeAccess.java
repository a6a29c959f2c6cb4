package io.larder.operator.common;

import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.PodSpecBuilder;
import io.fabric8.kubernetes.api.model.VolumeProjectionBuilder;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;

/**
 * Builds pods that can reach a FileSystem's volume. The Secrets are mounted as files, so that none
 * of their values appears in the pod's spec or arguments.
 */
public final class VolumeAccess {
  private static final String NAME = "secret";
  private static final String PATH = "/etc/larder/secret";

  /** The argument that tells {@code larder} where the Secrets are mounted. */
  public static final String FLAG = "--secret-dir=" + PATH;

  private VolumeAccess() {}

  public static PodSpecBuilder podFor(
      Container container, FileSystem fileSystem, Installation installation) {
    PodSpecBuilder pod =
        installation
            .pods()
            .pod(container)
            .withServiceAccountName(fileSystem.getSpec().serviceAccountName())
            .addNewVolume()
            .withName(NAME)
            .withNewProjected()
            .withDefaultMode(0440)
            .withSources(
                fileSystem.secretNames().stream()
                    .map(
                        name ->
                            new VolumeProjectionBuilder()
                                .withNewSecret()
                                .withName(name)
                                .endSecret()
                                .build())
                    .toList())
            .endProjected()
            .endVolume()
            .editFirstContainer()
            .addNewVolumeMount()
            .withName(NAME)
            .withMountPath(PATH)
            .withReadOnly(true)
            .endVolumeMount()
            .endContainer();
    return fileSystem.getStatus() != null && "file".equals(fileSystem.getStatus().storage())
        ? installation.withDirectoryStores(pod, fileSystem.getMetadata().getNamespace())
        : pod;
  }
}

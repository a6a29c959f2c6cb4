package io.larder.operator.common;

import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.EnvVar;
import io.fabric8.kubernetes.api.model.PodSpecBuilder;
import io.fabric8.kubernetes.api.model.VolumeProjectionBuilder;
import io.larder.config.StoreOptions;
import io.larder.config.WorkloadIdentity;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.crds.ServiceAccountTokens;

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

  /** Returns the file in which the pod finds a key of the Secrets. */
  public static String fileOf(String key) {
    return PATH + "/" + key;
  }

  public static PodSpecBuilder podFor(
      Container container, FileSystem fileSystem, Installation installation) {
    return podFor(
        container,
        fileSystem,
        installation,
        fileSystem.getStatus() != null && "file".equals(fileSystem.getStatus().storage()));
  }

  /** {@code usesDirectory} says whether the volume keeps its blocks in a directory of the node. */
  public static PodSpecBuilder podFor(
      Container container,
      FileSystem fileSystem,
      Installation installation,
      boolean usesDirectory) {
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
    fileSystem.workloadIdentity().ifPresent(identity -> addIdentity(pod, identity));
    return usesDirectory
        ? installation.withDirectoryStores(pod, fileSystem.getMetadata().getNamespace())
        : pod;
  }

  /** The kubelet keeps a token beside the Secrets' files, where it is read again as they are. */
  private static void addIdentity(PodSpecBuilder pod, WorkloadIdentity identity) {
    pod.editMatchingVolume(volume -> NAME.equals(volume.getName()))
        .editProjected()
        .addNewSource()
        .withNewServiceAccountToken(
            identity.audience(),
            ServiceAccountTokens.LIFETIME.toSeconds(),
            StoreOptions.IDENTITY_TOKEN)
        .endSource()
        .endProjected()
        .endVolume()
        .editFirstContainer()
        .addToEnv(new EnvVar(WorkloadIdentity.VARIABLE, identity.encode(), null))
        .endContainer();
  }
}

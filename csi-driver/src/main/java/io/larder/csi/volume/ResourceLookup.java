package io.larder.csi.volume;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.ListOptionsBuilder;
import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.PersistentVolumeSpec;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.fabric8.kubernetes.client.ResourceNotFoundException;
import io.grpc.Status;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.config.SealedSettings;
import io.larder.config.Settings;
import io.larder.crds.Api;
import io.larder.crds.CacheGroup;
import io.larder.crds.Dataset;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.crds.PersistentVolumes;
import java.util.List;
import java.util.Optional;

/** Reads the Kubernetes resources that a volume refers to, and checks that it may use them. */
public record ResourceLookup(KubernetesClient client, Installation installation) {
  /**
   * Returns the volume's FileSystem, and fails unless {@code userNamespace} may use it. The
   * FileSystem does not have to be ready, since S3 may only be down for a while.
   */
  public FileSystem fileSystemFor(VolumeParameters volume, String userNamespace) {
    FileSystem found = fileSystem(volume.namespace(), volume.fileSystem());
    String name = "the FileSystem " + volume.namespace() + "/" + volume.fileSystem();
    new GrantCheck(found, userNamespace).requireUse();
    Optional.ofNullable(found.getStatus())
        .flatMap(status -> status.condition("Ready"))
        .filter(ready -> Reason.WRONG_VOLUME.camelCase().equals(ready.getReason()))
        .ifPresent(
            ready -> {
              throw new LarderException(
                  Reason.WRONG_VOLUME, name + " is not ready: " + ready.getMessage());
            });
    return found;
  }

  /**
   * Adds the options that show the volume's Dataset, if it has one, and fails unless that is ready.
   * Other volumes keep their options as they are, so that they go on sharing their mounts.
   */
  public Options withDataset(VolumeParameters volume, Options options) {
    Optional<String> name = volume.dataset();
    if (name.isEmpty()) {
      return options;
    }
    String image;
    try {
      image = find(Dataset.class, volume.namespace(), name.get()).readyImage(volume.fileSystem());
    } catch (LarderException e) {
      throw Status.FAILED_PRECONDITION.withDescription(e.getMessage()).asRuntimeException();
    }
    Options sealed = options.with(SealedSettings.SEALED, image);
    Settings.checkMount(sealed);
    return installation.node().kernelMounts()
        ? sealed
        : sealed.with(SealedSettings.KERNEL_MOUNT, "false");
  }

  /** Fails if the volume's Dataset is being deleted, so that it gets no new users to wait for. */
  public void checkDatasetStays(VolumeParameters volume) {
    Optional<String> name = volume.dataset();
    if (name.isPresent()
        && find(Dataset.class, volume.namespace(), name.get()).isMarkedForDeletion()) {
      throw Status.FAILED_PRECONDITION
          .withDescription(
              "the Dataset " + volume.namespace() + "/" + name.get() + " is being deleted")
          .asRuntimeException();
    }
  }

  /** Returns whether a pod has asked to read Datasets through FUSE. */
  public boolean declinesKernelMount(String namespace, String podName) {
    if (podName.isEmpty() || !installation.serves(namespace)) {
      return false;
    }
    Pod pod = client.pods().inNamespace(namespace).withName(podName).get();
    return pod != null
        && "false".equals(pod.getMetadata().getAnnotations().get(Api.KERNEL_MOUNT_ANNOTATION));
  }

  public FileSystem fileSystem(String namespace, String name) {
    return find(FileSystem.class, namespace, name);
  }

  /**
   * Returns the FileSystem, or empty if the API server says that this very one does not exist. A
   * missing CRD or a proxy gives the same code without naming it, and that is thrown.
   */
  public Optional<FileSystem> fileSystemUnlessDeleted(String namespace, String name) {
    try {
      return Optional.of(
          client.resources(FileSystem.class).inNamespace(namespace).withName(name).require());
    } catch (ResourceNotFoundException e) {
      if (e.getCause() instanceof KubernetesClientException answer
          && answer.getStatus() != null
          && answer.getStatus().getDetails() != null
          && name.equals(answer.getStatus().getDetails().getName())) {
        return Optional.empty();
      }
      throw e;
    }
  }

  /** Whether the claim that is bound to this PersistentVolume has an access mode that writes. */
  public boolean isClaimedForWriting(String volumeName) {
    return Optional.ofNullable(client.persistentVolumes().withName(volumeName).get())
        .map(PersistentVolume::getSpec)
        .filter(volume -> allowsWriting(volume.getAccessModes()))
        .map(PersistentVolumeSpec::getClaimRef)
        .flatMap(bound -> claim(bound.getNamespace(), bound.getName()))
        .filter(claim -> allowsWriting(claim.getSpec().getAccessModes()))
        .isPresent();
  }

  public static boolean allowsWriting(List<String> accessModes) {
    return accessModes.stream().anyMatch(mode -> mode.startsWith("ReadWrite"));
  }

  /** Parses a volume's id. It is empty for a volume that has no claim directory. */
  public Optional<VolumeId> volumeId(String text) {
    return VolumeId.parse(
        text,
        namespace ->
            fileSystemsIn(namespace).stream().map(found -> found.getMetadata().getName()).toList());
  }

  public List<FileSystem> fileSystemsIn(String namespace) {
    return client.resources(FileSystem.class).inNamespace(namespace).list().getItems();
  }

  /**
   * Fails unless each of the volume's cache groups exists and caches its FileSystem. With a
   * misspelt group the mount would work, but would be slow for no visible reason.
   */
  public void checkCacheGroups(VolumeParameters volume) {
    for (String group : volume.cacheGroups()) {
      if (!find(
              CacheGroup.class,
              volume.namespace(),
              Options.NONE.with(GroupSettings.NAME, group).get(GroupSettings.NAME))
          .getSpec()
          .fileSystem()
          .equals(volume.fileSystem())) {
        throw LarderException.invalid(
            "the CacheGroup '"
                + group
                + "' caches another FileSystem than '"
                + volume.fileSystem()
                + "'");
      }
    }
  }

  public Optional<PersistentVolumeClaim> claim(String namespace, String name) {
    return namespace.isEmpty() || name.isEmpty()
        ? Optional.empty()
        : Optional.ofNullable(
            client.persistentVolumeClaims().inNamespace(namespace).withName(name).get());
  }

  /**
   * Finds a volume's parameters by searching the PersistentVolumes. This is needed for an id that
   * is not a {@link VolumeId}, and so says nothing about its volume.
   */
  public Optional<VolumeParameters> volumeWithId(String id) {
    return volumesWithId(id).stream().findFirst();
  }

  /** Kubernetes does not check that the ids of static volumes differ. */
  public List<VolumeParameters> volumesWithId(String id) {
    return client
        .persistentVolumes()
        .list(new ListOptionsBuilder().withResourceVersion("0").build())
        .getItems()
        .stream()
        .filter(PersistentVolumes::isOurs)
        .map(PersistentVolume::getSpec)
        .filter(volume -> id.equals(volume.getCsi().getVolumeHandle()))
        .map(
            volume ->
                VolumeParameters.ofVolume(
                    volume.getCsi().getVolumeAttributes(),
                    volume.getClaimRef() == null ? "" : volume.getClaimRef().getNamespace()))
        .toList();
  }

  private <T extends HasMetadata> T find(Class<T> kind, String namespace, String name) {
    if (!installation.serves(namespace)) {
      throw LarderException.invalid(
          "the namespace " + namespace + " is not in the chart's value namespaces");
    }
    T found = client.resources(kind).inNamespace(namespace).withName(name).get();
    if (found == null) {
      throw Status.FAILED_PRECONDITION
          .withDescription("there is no " + kind.getSimpleName() + " " + namespace + "/" + name)
          .asRuntimeException();
    }
    return found;
  }
}

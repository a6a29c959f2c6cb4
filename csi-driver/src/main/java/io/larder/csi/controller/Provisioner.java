package io.larder.csi.controller;

import io.fabric8.kubernetes.client.informers.cache.Cache;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.claim.ClaimDirectories;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.config.Units;
import io.larder.crds.FileSystem;
import io.larder.csi.volume.ResourceLookup;
import io.larder.csi.volume.VolumeId;
import io.larder.csi.volume.VolumeParameters;
import io.larder.vfs.PathWalk;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;

/**
 * Creates, expands and deletes claim directories, by opening the volume directly, with no mount.
 *
 * <p>A claim's directory appears complete or not at all. {@link ClaimDirectories} creates it under
 * a temporary name, gives it its owner tag, its quota and any cloned contents, and then renames it.
 */
record Provisioner(Environment env, ResourceLookup resources) {
  /** Short enough that an operation fails before the sidecars give up on the call. */
  private static final Options TIMEOUTS =
      Options.NONE
          .with(Settings.OUTAGE_TIMEOUT, "20s")
          .with(Settings.GET_TIMEOUT, "10s")
          .with(Settings.PUT_TIMEOUT, "10s");

  /** A new volume's id and its quota in bytes, which is 0 if it has none. */
  record Created(VolumeId id, long maxBytes) {}

  Created create(
      FileSystem fileSystem,
      String volumeName,
      List<String> path,
      long maxBytes,
      Optional<String> sourceId) {
    if (fileSystem.isMarkedForDeletion()
        || fileSystem.getSpec().readOnly()
        || fileSystem.uuid().isEmpty()) {
      throw Status.FAILED_PRECONDITION
          .withDescription(
              "the FileSystem "
                  + Cache.metaNamespaceKeyFunc(fileSystem)
                  + (fileSystem.isMarkedForDeletion()
                      ? " is being deleted"
                      : fileSystem.getSpec().readOnly()
                          ? " is readOnly, so its class needs the parameter 'path'"
                          : " is not ready yet"))
          .asRuntimeException();
    }
    String ownerTag = VolumeId.ownerTagFor(volumeName);
    try (Volume volume = open(fileSystem)) {
      OptionalLong source =
          sourceId.stream().mapToLong(id -> sourceOf(id, fileSystem, volume)).findFirst();
      ClaimDirectories.Directory created =
          new ClaimDirectories(env, volume).create(path, ownerTag, maxBytes, source);
      return new Created(
          new VolumeId(
              fileSystem.getMetadata().getNamespace(),
              fileSystem.getMetadata().getName(),
              created.inode(),
              ownerTag),
          created.maxBytes());
    } catch (LarderException e) {
      if (e.reason() == Reason.QUOTA_EXCEEDED && sourceId.isPresent()) {
        throw Status.OUT_OF_RANGE
            .withDescription(
                "the source holds more than the claim's size of "
                    + Units.formatSize(maxBytes)
                    + ", or than a quota above it allows")
            .asRuntimeException();
      }
      throw e;
    }
  }

  private long sourceOf(String id, FileSystem fileSystem, Volume volume) {
    Optional<VolumeId> parsed = resources.volumeId(id);
    if (parsed.isPresent()) {
      requireSameFileSystem(fileSystem, parsed.get().namespace(), parsed.get().fileSystem());
      return directoryOf(parsed.get(), volume).inode();
    }
    VolumeParameters parameters = resources.volumeWithId(id).orElseThrow(() -> notFound(id));
    requireSameFileSystem(fileSystem, parameters.namespace(), parameters.fileSystem());
    if (parameters.dataset().isPresent()) {
      // Its path is one in the image. The same path in the volume holds files that it never showed.
      throw LarderException.invalid("a claim that shows a Dataset cannot be cloned");
    }
    return parameters
        .claimDirectory()
        .map(VolumeParameters.ClaimDirectory::inode)
        .orElseGet(
            () -> PathWalk.directory(volume.metadataReader(), parameters.path().orElse("/")));
  }

  private static void requireSameFileSystem(FileSystem fileSystem, String namespace, String name) {
    if (!Cache.metaNamespaceKeyFunc(fileSystem).equals(namespace + "/" + name)) {
      throw LarderException.invalid(
          "a claim can be cloned only within its FileSystem, which is " + namespace + "/" + name);
    }
  }

  /**
   * Raises the volume's quota, and returns its size. A volume with a {@code path} has no quota to
   * raise.
   */
  long expand(String id, long bytes) {
    Optional<VolumeId> parsed = resources.volumeId(id);
    if (parsed.isEmpty()) {
      requireExisting(id);
      return bytes;
    }
    try (Volume volume = open(parsed.get())) {
      return new ClaimDirectories(env, volume).expand(directoryOf(parsed.get(), volume), bytes);
    }
  }

  void requireExisting(String id) {
    Optional<VolumeId> parsed = resources.volumeId(id);
    if (parsed.isPresent()) {
      try (Volume volume = open(parsed.get())) {
        var _ = directoryOf(parsed.get(), volume);
      }
    } else if (resources.volumeWithId(id).isEmpty()) {
      throw notFound(id);
    }
  }

  void delete(VolumeId id) {
    try (Volume volume = open(id)) {
      new ClaimDirectories(env, volume).delete(id.inode(), id.ownerTag());
    }
  }

  private ClaimDirectories.Directory directoryOf(VolumeId id, Volume volume) {
    return new ClaimDirectories(env, volume)
        .find(id.inode(), id.ownerTag())
        .orElseThrow(() -> notFound(id.encode()));
  }

  private static StatusRuntimeException notFound(String id) {
    return Status.NOT_FOUND
        .withDescription("the volume '" + id + "' or its directory does not exist")
        .asRuntimeException();
  }

  private Volume open(VolumeId id) {
    FileSystem fileSystem = resources.fileSystem(id.namespace(), id.fileSystem());
    if (fileSystem.getSpec().readOnly()) {
      throw new LarderException(
          Reason.READ_ONLY,
          "the FileSystem " + Cache.metaNamespaceKeyFunc(fileSystem) + " is readOnly");
    }
    return open(fileSystem);
  }

  private Volume open(FileSystem fileSystem) {
    Volume volume =
        Volume.open(env, fileSystem.access(resources.client(), resources.installation()), TIMEOUTS);
    if (fileSystem.uuid().filter(uuid -> !uuid.equals(volume.uuid())).isPresent()) {
      volume.close();
      throw new LarderException(
          Reason.WRONG_VOLUME,
          "Redis holds another volume than that of the FileSystem "
              + Cache.metaNamespaceKeyFunc(fileSystem));
    }
    return volume;
  }
}

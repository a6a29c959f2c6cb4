package io.larder.csi.controller;

import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.claim.ClaimDirectories;
import io.larder.backend.volume.claim.CopySource;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.config.Units;
import io.larder.crds.FileSystem;
import io.larder.csi.v1.VolumeContentSource;
import io.larder.csi.volume.GrantCheck;
import io.larder.csi.volume.ResourceLookup;
import io.larder.csi.volume.VolumeId;
import java.util.List;
import java.util.Optional;
import java.util.function.LongConsumer;

/**
 * Creates, expands and deletes claim directories, by opening the volume directly, with no mount.
 *
 * <p>A claim's directory appears complete or not at all. {@link ClaimDirectories} creates it under
 * a temporary name, gives it its owner tag, its quota and any cloned contents, and then renames it.
 */
record Provisioner(
    Environment env, ResourceLookup resources, VolumeOpener volumes, ContentSources sources) {
  /** A new volume's id and its quota in bytes, which is 0 if it has none. */
  record Created(VolumeId id, long maxBytes) {}

  Created create(
      GrantCheck grants,
      String volumeName,
      List<String> path,
      long maxBytes,
      Optional<VolumeContentSource> content,
      LongConsumer progress) {
    FileSystem fileSystem = grants.fileSystem();
    VolumeOpener.requireOpenToAdditions(fileSystem, "its class needs the parameter 'path'");
    String ownerTag = VolumeId.ownerTagFor(volumeName);
    try (Volume volume = volumes.open(fileSystem)) {
      Optional<CopySource> source =
          content.map(named -> sources.ofNewClaim(named, grants, volume).reportingTo(progress));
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
      if (e.reason() == Reason.QUOTA_EXCEEDED && content.isPresent()) {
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

  static StatusRuntimeException notFound(String id) {
    return Status.NOT_FOUND
        .withDescription("the volume '" + id + "' or its directory does not exist")
        .asRuntimeException();
  }

  private Volume open(VolumeId id) {
    return volumes.openForWriting(resources.fileSystem(id.namespace(), id.fileSystem()));
  }
}

package io.larder.csi.controller;

import io.fabric8.kubernetes.client.informers.cache.Cache;
import io.grpc.Status;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.claim.ClaimDirectories;
import io.larder.backend.volume.claim.CopySource;
import io.larder.backend.volume.claim.Snapshots;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.crds.SnapshotId;
import io.larder.csi.rpc.GrpcCalls;
import io.larder.csi.v1.VolumeContentSource;
import io.larder.csi.volume.GrantCheck;
import io.larder.csi.volume.ResourceLookup;
import io.larder.csi.volume.VolumeId;
import io.larder.csi.volume.VolumeParameters;
import io.larder.vfs.PathWalk;
import java.util.List;
import java.util.Optional;

/**
 * Finds what a clone, a snapshot or a restore copies, and checks that the namespace that asks for
 * it may read that.
 */
record ContentSources(Environment env, ResourceLookup resources) {
  /**
   * A CSI volume that is to be copied.
   *
   * @param parameters empty if no PersistentVolume has the id
   */
  record SourceVolume(
      String id,
      String namespace,
      String fileSystem,
      Optional<VolumeId> parsed,
      Optional<VolumeParameters> parameters) {

    /** Without a PersistentVolume the path is unknown, so the whole volume must be readable. */
    String path() {
      return parameters.map(VolumeParameters::top).orElse("/");
    }

    /** A Dataset's path is one in its image. The same path in the volume holds other files. */
    boolean showsDataset() {
      return parameters.flatMap(VolumeParameters::dataset).isPresent();
    }
  }

  SourceVolume volumeWithId(String id) {
    Optional<VolumeId> parsed = resources.volumeId(id);
    List<VolumeParameters> all = resources.volumesWithId(id);
    if (all.stream()
            .map(one -> List.of(one.namespace(), one.fileSystem(), one.dataset(), one.top()))
            .distinct()
            .count()
        > 1) {
      throw LarderException.invalid(
          "several PersistentVolumes have the volumeHandle '" + id + "', which must be unique");
    }
    Optional<VolumeParameters> found = all.stream().findFirst();
    return parsed
        .map(own -> new SourceVolume(id, own.namespace(), own.fileSystem(), parsed, found))
        .or(
            () ->
                found.map(
                    one -> new SourceVolume(id, one.namespace(), one.fileSystem(), parsed, found)))
        .orElseThrow(() -> Provisioner.notFound(id));
  }

  CopySource directoryOf(SourceVolume source, Volume volume) {
    if (source.parsed().isPresent()) {
      VolumeId id = source.parsed().get();
      return CopySource.of(
          new ClaimDirectories(env, volume)
              .find(id.inode(), id.ownerTag())
              .orElseThrow(() -> Provisioner.notFound(source.id()))
              .inode());
    }
    return CopySource.of(
        source
            .parameters()
            .flatMap(VolumeParameters::claimDirectory)
            .map(VolumeParameters.ClaimDirectory::inode)
            .orElseGet(() -> PathWalk.directory(volume.metadataReader(), source.path())));
  }

  /** Returns the source of a new claim in the volume of {@code grants}' FileSystem. */
  CopySource ofNewClaim(VolumeContentSource content, GrantCheck grants, Volume volume) {
    return switch (content.getTypeCase()) {
      case VOLUME -> toClone(content.getVolume().getVolumeId(), grants, volume);
      case SNAPSHOT -> toRestore(content.getSnapshot().getSnapshotId(), grants, volume);
      case TYPE_NOT_SET ->
          throw LarderException.invalid("volume_content_source names no volume and no snapshot");
    };
  }

  private CopySource toClone(String id, GrantCheck grants, Volume volume) {
    SourceVolume source = volumeWithId(GrpcCalls.required(id, "volume_id"));
    String home = source.namespace() + "/" + source.fileSystem();
    if (!Cache.metaNamespaceKeyFunc(grants.fileSystem()).equals(home)) {
      throw LarderException.invalid(
          "a claim can be cloned only within its FileSystem, which is " + home);
    } else if (source.showsDataset()) {
      throw LarderException.invalid("a claim that shows a Dataset cannot be cloned");
    }
    grants.requireRead(source.path());
    return directoryOf(source, volume);
  }

  private CopySource toRestore(String id, GrantCheck grants, Volume volume) {
    Optional<SnapshotId> parsed = SnapshotId.parse(GrpcCalls.required(id, "snapshot_id"));
    if (parsed.isPresent() && !parsed.get().isOf(grants.fileSystem())) {
      throw LarderException.invalid(
          "a snapshot can be restored only within its FileSystem, and the claim's class names"
              + " another one, "
              + Cache.metaNamespaceKeyFunc(grants.fileSystem()));
    }
    Snapshots.Snapshot snapshot =
        parsed
            .flatMap(found -> new Snapshots(env, volume).find(found.tag()))
            .orElseThrow(
                () ->
                    Status.NOT_FOUND
                        .withDescription(
                            "the volume has no snapshot '"
                                + id
                                + "'; it was deleted, or the volume was restored from an older"
                                + " backup")
                        .asRuntimeException());
    grants.requireRead(snapshot.manifest().sourcePath());
    return snapshot.files();
  }
}

package io.larder.csi.controller;

import io.grpc.Status;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.claim.CopySource;
import io.larder.backend.volume.claim.Snapshots;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.crds.FileSystem;
import io.larder.crds.SnapshotId;
import io.larder.csi.rpc.GrpcCalls;
import io.larder.csi.v1.CreateSnapshotRequest;
import io.larder.csi.v1.Snapshot;
import io.larder.csi.volume.GrantCheck;
import io.larder.csi.volume.ResourceLookup;
import java.time.Instant;
import java.util.Optional;
import java.util.function.LongConsumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Takes and deletes snapshots.
 *
 * <p>A snapshot is reported only once it is complete, and never with {@code ready_to_use} false. In
 * CSI any answer means that the snapshot has been cut, so backup tools would let their paused
 * writers go on while files are still being copied.
 */
record Snapshotter(
    Environment env, ResourceLookup resources, VolumeOpener volumes, ContentSources sources) {
  private static final Logger LOG = LoggerFactory.getLogger(Snapshotter.class);

  /** The sidecar adds this parameter when it runs with {@code --extra-create-metadata}. */
  private static final String NAMESPACE = "csi.storage.k8s.io/volumesnapshot/namespace";

  Snapshot create(CreateSnapshotRequest request, LongConsumer progress) {
    String sourceId = GrpcCalls.required(request.getSourceVolumeId(), "source_volume_id");
    for (String key : request.getParametersMap().keySet()) {
      if (!key.contains("/")) {
        throw LarderException.invalid(
            "a VolumeSnapshotClass of Larder takes no parameters, and this one has '" + key + "'");
      }
    }
    ContentSources.SourceVolume source = sources.volumeWithId(sourceId);
    FileSystem fileSystem = resources.fileSystem(source.namespace(), source.fileSystem());
    if (source.showsDataset()) {
      throw LarderException.invalid(
          "a claim that shows a Dataset can have no snapshot, and needs none: it never changes");
    } else if (fileSystem.showsBucket()) {
      throw LarderException.invalid(
          "a claim of an existing bucket can have no snapshot, which needs a volume's metadata");
    }

    SnapshotId id = SnapshotId.of(fileSystem, request.getName());
    var grants = new GrantCheck(fileSystem, request.getParametersOrDefault(NAMESPACE, ""));
    try (Volume volume = volumes.open(fileSystem)) {
      var snapshots = new Snapshots(env, volume);
      // Kubernetes deletes only a snapshot whose id it has been told. So one that exists is
      // reported even if it would now be refused, and a refusal must leave nothing behind.
      Optional<Snapshots.Snapshot> existing = snapshots.find(id.tag());
      if (existing.isPresent()) {
        return describe(id, existing.get().manifest(), sourceId);
      } else if (!fileSystem.getSpec().readOnly()) {
        snapshots.deleteUnfinished(id.tag());
      }
      grants.requireRead(source.path());
      VolumeOpener.requireOpenToAdditions(fileSystem, "no snapshot can be stored in it");
      CopySource files = sources.directoryOf(source, volume).reportingTo(progress);
      return describe(
          id, snapshots.create(id.tag(), files, sourceId, source.path()).manifest(), sourceId);
    } catch (LarderException e) {
      if (e.reason() == Reason.NO_SPACE || e.reason() == Reason.QUOTA_EXCEEDED) {
        // After RESOURCE_EXHAUSTED, the sidecar would not let the VolumeSnapshot be deleted.
        throw Status.FAILED_PRECONDITION
            .withDescription("there is no room for the snapshot: " + e.getMessage())
            .asRuntimeException();
      }
      throw e;
    }
  }

  private static Snapshot describe(SnapshotId id, Snapshots.Manifest manifest, String sourceId) {
    if (!manifest.sourceId().equals(sourceId)) {
      throw new LarderException(Reason.EXISTS, "a snapshot of another volume has this name");
    }
    Instant createdAt = Instant.parse(manifest.createdAt());
    Snapshot.Builder snapshot =
        Snapshot.newBuilder()
            .setSnapshotId(id.encode())
            .setSourceVolumeId(sourceId)
            .setSizeBytes(manifest.spaceBytes())
            .setReadyToUse(true);
    snapshot
        .getCreationTimeBuilder()
        .setSeconds(createdAt.getEpochSecond())
        .setNanos(createdAt.getNano());
    return snapshot.build();
  }

  /**
   * Succeeds if the FileSystem has gone. Otherwise a namespace that is deleted with its FileSystem,
   * its Secret and its VolumeSnapshots would never go.
   */
  void delete(SnapshotId id) {
    Optional<FileSystem> fileSystem =
        resources.fileSystemsIn(id.namespace()).stream().filter(id::isOf).findFirst();
    if (fileSystem.isEmpty()) {
      LOG.warn("the snapshot {} stays in its volume, because its FileSystem has gone", id.encode());
      return;
    }
    try (Volume volume = volumes.openForWriting(fileSystem.get())) {
      new Snapshots(env, volume).delete(id.tag());
    }
  }
}

package io.larder.csi.controller;

import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.grpc.Status;
import io.grpc.stub.StreamObserver;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.config.BucketSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.config.Units;
import io.larder.crds.Api;
import io.larder.crds.Events;
import io.larder.crds.FileSystem;
import io.larder.crds.SnapshotId;
import io.larder.csi.rpc.GrpcCalls;
import io.larder.csi.rpc.VolumeLocks;
import io.larder.csi.v1.CapacityRange;
import io.larder.csi.v1.ControllerExpandVolumeRequest;
import io.larder.csi.v1.ControllerExpandVolumeResponse;
import io.larder.csi.v1.ControllerGetCapabilitiesRequest;
import io.larder.csi.v1.ControllerGetCapabilitiesResponse;
import io.larder.csi.v1.ControllerGrpc;
import io.larder.csi.v1.ControllerServiceCapability;
import io.larder.csi.v1.CreateSnapshotRequest;
import io.larder.csi.v1.CreateSnapshotResponse;
import io.larder.csi.v1.CreateVolumeRequest;
import io.larder.csi.v1.CreateVolumeResponse;
import io.larder.csi.v1.DeleteSnapshotRequest;
import io.larder.csi.v1.DeleteSnapshotResponse;
import io.larder.csi.v1.DeleteVolumeRequest;
import io.larder.csi.v1.DeleteVolumeResponse;
import io.larder.csi.v1.ValidateVolumeCapabilitiesRequest;
import io.larder.csi.v1.ValidateVolumeCapabilitiesResponse;
import io.larder.csi.v1.Volume;
import io.larder.csi.v1.VolumeCapability;
import io.larder.csi.v1.VolumeContentSource;
import io.larder.csi.volume.GrantCheck;
import io.larder.csi.volume.ResourceLookup;
import io.larder.csi.volume.VolumeParameters;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.function.LongConsumer;
import java.util.stream.Stream;

/**
 * The CSI controller service, which creates, clones, expands and deletes volumes, and takes their
 * snapshots. Each volume normally gets its own directory. If its class has a {@code path}, it
 * publishes that existing directory instead, and creating or deleting it changes no data.
 */
public final class ControllerService extends ControllerGrpc.ControllerImplBase {
  /**
   * The provisioner sidecar adds these parameters when it runs with {@code
   * --extra-create-metadata}.
   */
  private static final String CLAIM_NAMESPACE = "csi.storage.k8s.io/pvc/namespace";

  private static final String CLAIM_NAME = "csi.storage.k8s.io/pvc/name";

  /** Less than the timeout that the chart gives the sidecars, so that they get an answer. */
  private static final Duration CALL_TIMEOUT = Duration.ofSeconds(50);

  private final Environment env;
  private final ResourceLookup resources;
  private final Provisioner provisioner;
  private final Events events;
  private final VolumeLocks locks;
  private final LongOperations operations;
  private final Snapshotter snapshotter;

  public ControllerService(Environment env, ResourceLookup resources) {
    this.env = env;
    this.locks = new VolumeLocks(env);
    this.resources = resources;
    this.operations = new LongOperations(env, CALL_TIMEOUT);
    var volumes = new VolumeOpener(env, resources);
    var sources = new ContentSources(env, resources);
    this.provisioner = new Provisioner(env, resources, volumes, sources);
    this.snapshotter = new Snapshotter(env, resources, volumes, sources);
    this.events = new Events(resources.client(), Api.DRIVER, null);
  }

  @Override
  public void controllerGetCapabilities(
      ControllerGetCapabilitiesRequest request,
      StreamObserver<ControllerGetCapabilitiesResponse> observer) {
    var response = ControllerGetCapabilitiesResponse.newBuilder();
    Stream.of(
            ControllerServiceCapability.RPC.Type.CREATE_DELETE_VOLUME,
            ControllerServiceCapability.RPC.Type.CREATE_DELETE_SNAPSHOT,
            ControllerServiceCapability.RPC.Type.CLONE_VOLUME,
            ControllerServiceCapability.RPC.Type.EXPAND_VOLUME)
        .forEach(type -> response.addCapabilitiesBuilder().getRpcBuilder().setType(type));
    GrpcCalls.respond(observer, response::build);
  }

  @Override
  public void createVolume(
      CreateVolumeRequest request, StreamObserver<CreateVolumeResponse> observer) {
    GrpcCalls.respond(
        observer,
        () ->
            operations.run(
                "create volume " + GrpcCalls.required(request.getName(), "name"),
                progress ->
                    CreateVolumeResponse.newBuilder()
                        .setVolume(create(request, progress))
                        .build()));
  }

  private Volume create(CreateVolumeRequest request, LongConsumer progress) {
    List<VolumeCapability> capabilities = requireCapabilities(request.getVolumeCapabilitiesList());
    String namespace = request.getParametersOrDefault(CLAIM_NAMESPACE, "");
    VolumeParameters volume = VolumeParameters.ofClass(request.getParametersMap(), namespace);
    capabilities.forEach(
        capability ->
            volume
                .mountPod()
                .check(resources.installation(), volume.mountOptions(capability, false, "")));
    FileSystem fileSystem = resources.fileSystemFor(volume, namespace);
    if (volume.path().isPresent()) {
      boolean writes =
          capabilities.stream()
              .map(
                  capability ->
                      volume.mountOptions(capability, fileSystem.getSpec().readOnly(), ""))
              .anyMatch(options -> !options.get(Settings.READ_ONLY));
      new GrantCheck(fileSystem, namespace).requireMount(volume, writes);
    }
    resources.checkCacheGroups(volume);
    resources.checkDatasetStays(volume);
    if (fileSystem.showsBucket() && volume.path().isEmpty()) {
      throw LarderException.invalid(
          "claims of a bucket have no directories of their own, so the class needs the parameter"
              + " 'path'; all of it is /");
    }
    capabilities.forEach(
        capability ->
            BucketSettings.forMount(
                fileSystem.showsBucket(),
                resources.withDataset(volume, volume.mountOptions(capability, false, ""))));

    Optional<PersistentVolumeClaim> claim =
        resources.claim(namespace, request.getParametersOrDefault(CLAIM_NAME, ""));
    Volume created =
        volume.path().isPresent()
            ? withExistingPath(request, volume)
            : withClaimDirectory(request, volume, fileSystem, claim, progress);
    Options.warningFor(capabilities.getFirst().getMount().getMountFlagsList())
        .ifPresent(
            warning ->
                claim.ifPresent(
                    found ->
                        events.record(
                            env.now(), Events.reference(found), true, "IgnoredOptions", warning)));
    return created;
  }

  private static Volume withExistingPath(CreateVolumeRequest request, VolumeParameters volume) {
    if (request.hasVolumeContentSource()) {
      throw LarderException.invalid(
          (request.getVolumeContentSource().hasSnapshot() ? "a restored snapshot" : "a clone")
              + " needs a directory of its own, so its class cannot have the parameter 'path'"
              + volume.dataset().map(_ -> " or 'dataset'").orElse(""));
    }
    return Volume.newBuilder()
        .setVolumeId(request.getName())
        .setCapacityBytes(sizeOf(request.getCapacityRange()))
        .putAllVolumeContext(volume.attributes(Optional.empty()))
        .build();
  }

  private Volume withClaimDirectory(
      CreateVolumeRequest request,
      VolumeParameters volume,
      FileSystem fileSystem,
      Optional<PersistentVolumeClaim> claim,
      LongConsumer progress) {
    Optional<VolumeContentSource> source =
        Optional.of(request.getVolumeContentSource()).filter(_ -> request.hasVolumeContentSource());
    CapacityRange range = request.getCapacityRange();
    List<String> path =
        volume
            .pathPattern()
            .resolve(request.getName(), claim.map(PersistentVolumeClaim::getMetadata).orElse(null));
    var grants = new GrantCheck(fileSystem, request.getParametersOrDefault(CLAIM_NAMESPACE, ""));
    grants.requireWrite("/" + String.join("/", path));
    Provisioner.Created created =
        provisioner.create(grants, request.getName(), path, sizeOf(range), source, progress);
    if (created.maxBytes() < range.getRequiredBytes()
        || (range.getLimitBytes() > 0 && created.maxBytes() > range.getLimitBytes())) {
      throw Status.ALREADY_EXISTS
          .withDescription(
              "the volume exists with a size of " + Units.formatSize(created.maxBytes()))
          .asRuntimeException();
    }
    Volume.Builder result =
        Volume.newBuilder()
            .setVolumeId(created.id().encode())
            .setCapacityBytes(created.maxBytes())
            .putAllVolumeContext(
                volume.attributes(
                    Optional.of(new VolumeParameters.ClaimDirectory(path, created.id().inode()))));
    source.ifPresent(result::setContentSource);
    return result.build();
  }

  /** The requested size in bytes, or 0 if the request names none. */
  private static long sizeOf(CapacityRange range) {
    if (range.getRequiredBytes() < 0
        || range.getLimitBytes() < 0
        || (range.getLimitBytes() > 0 && range.getLimitBytes() < range.getRequiredBytes())) {
      throw LarderException.invalid("capacity_range is negative, or requires more than its limit");
    }
    return range.getRequiredBytes() > 0 ? range.getRequiredBytes() : range.getLimitBytes();
  }

  @Override
  public void controllerExpandVolume(
      ControllerExpandVolumeRequest request,
      StreamObserver<ControllerExpandVolumeResponse> observer) {
    GrpcCalls.respond(
        observer,
        () -> {
          String id = GrpcCalls.required(request.getVolumeId(), "volume_id");
          long bytes = sizeOf(request.getCapacityRange());
          if (bytes == 0) {
            throw LarderException.invalid("capacity_range is missing");
          }
          return ControllerExpandVolumeResponse.newBuilder()
              .setCapacityBytes(locks.withLock(id, () -> provisioner.expand(id, bytes)))
              .build();
        });
  }

  @Override
  public void validateVolumeCapabilities(
      ValidateVolumeCapabilitiesRequest request,
      StreamObserver<ValidateVolumeCapabilitiesResponse> observer) {
    GrpcCalls.respond(
        observer,
        () -> {
          GrpcCalls.required(request.getVolumeId(), "volume_id");
          List<VolumeCapability> requested =
              requireCapabilities(request.getVolumeCapabilitiesList());
          provisioner.requireExisting(request.getVolumeId());
          var response = ValidateVolumeCapabilitiesResponse.newBuilder();
          requested.stream()
              .flatMap(capability -> VolumeParameters.whyUnsupported(capability).stream())
              .findFirst()
              .ifPresentOrElse(
                  response::setMessage,
                  () -> response.getConfirmedBuilder().addAllVolumeCapabilities(requested));
          return response.build();
        });
  }

  @Override
  public void deleteVolume(
      DeleteVolumeRequest request, StreamObserver<DeleteVolumeResponse> observer) {
    GrpcCalls.respond(
        observer,
        () ->
            locks.withLock(
                GrpcCalls.required(request.getVolumeId(), "volume_id"),
                () -> {
                  resources.volumeId(request.getVolumeId()).ifPresent(provisioner::delete);
                  return DeleteVolumeResponse.getDefaultInstance();
                }));
  }

  @Override
  public void createSnapshot(
      CreateSnapshotRequest request, StreamObserver<CreateSnapshotResponse> observer) {
    GrpcCalls.respond(
        observer,
        () ->
            operations.run(
                "create snapshot " + GrpcCalls.required(request.getName(), "name"),
                progress ->
                    CreateSnapshotResponse.newBuilder()
                        .setSnapshot(snapshotter.create(request, progress))
                        .build()));
  }

  @Override
  public void deleteSnapshot(
      DeleteSnapshotRequest request, StreamObserver<DeleteSnapshotResponse> observer) {
    GrpcCalls.respond(
        observer,
        () ->
            operations.run(
                "delete snapshot " + GrpcCalls.required(request.getSnapshotId(), "snapshot_id"),
                _ -> {
                  SnapshotId.parse(request.getSnapshotId()).ifPresent(snapshotter::delete);
                  return DeleteSnapshotResponse.getDefaultInstance();
                }));
  }

  private static List<VolumeCapability> requireCapabilities(List<VolumeCapability> capabilities) {
    if (capabilities.isEmpty()) {
      throw LarderException.invalid("volume_capabilities is missing");
    }
    return capabilities;
  }
}

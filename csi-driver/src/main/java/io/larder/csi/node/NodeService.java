package io.larder.csi.node;

import io.grpc.Status;
import io.grpc.stub.StreamObserver;
import io.larder.base.Hashing;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.config.BucketSettings;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.crds.Api;
import io.larder.crds.Events;
import io.larder.crds.FileSystem;
import io.larder.csi.cgroup.CpuWeighting;
import io.larder.csi.cgroup.ServingPod;
import io.larder.csi.credentials.NodeLookups;
import io.larder.csi.mountpod.MountEventKind;
import io.larder.csi.mountpod.MountPods;
import io.larder.csi.mountpod.MountSpec;
import io.larder.csi.mountpod.PodSlots;
import io.larder.csi.rpc.GrpcCalls;
import io.larder.csi.rpc.VolumeLocks;
import io.larder.csi.v1.NodeGetCapabilitiesRequest;
import io.larder.csi.v1.NodeGetCapabilitiesResponse;
import io.larder.csi.v1.NodeGetInfoRequest;
import io.larder.csi.v1.NodeGetInfoResponse;
import io.larder.csi.v1.NodeGetVolumeHealthRequest;
import io.larder.csi.v1.NodeGetVolumeHealthResponse;
import io.larder.csi.v1.NodeGetVolumeStatsRequest;
import io.larder.csi.v1.NodeGetVolumeStatsResponse;
import io.larder.csi.v1.NodeGrpc;
import io.larder.csi.v1.NodePublishVolumeRequest;
import io.larder.csi.v1.NodePublishVolumeResponse;
import io.larder.csi.v1.NodeServiceCapability;
import io.larder.csi.v1.NodeUnpublishVolumeRequest;
import io.larder.csi.v1.NodeUnpublishVolumeResponse;
import io.larder.csi.v1.VolumeCapability;
import io.larder.csi.v1.VolumeHealth;
import io.larder.csi.v1.VolumeHealthErrorType;
import io.larder.csi.v1.VolumeUsage;
import io.larder.csi.volume.BoundClaim;
import io.larder.csi.volume.DefaultOptions;
import io.larder.csi.volume.GrantCheck;
import io.larder.csi.volume.MountFlags;
import io.larder.csi.volume.ResourceLookup;
import io.larder.csi.volume.VolumeId;
import io.larder.csi.volume.VolumeParameters;
import io.larder.vfs.model.Usage;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.OptionalInt;
import java.util.TreeMap;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Consumer;
import java.util.stream.Stream;

/**
 * The CSI node service, which publishes a volume by bind-mounting a shared mount at a pod's target
 * path. The kubelet may repeat any call, so each one acts on what the kernel says is mounted.
 */
public final class NodeService extends NodeGrpc.NodeImplBase {
  /** The kubelet adds these keys, because the CSIDriver resource sets {@code podInfoOnMount}. */
  private static final String POD_NAMESPACE = "csi.storage.k8s.io/pod.namespace";

  private static final String POD_NAME = "csi.storage.k8s.io/pod.name";
  private static final String POD_UID = "csi.storage.k8s.io/pod.uid";

  private final Mounter mounter;
  private final NodeSettings node;
  private final ResourceLookup resources;
  private final SharedMounts mounts;
  private final InheritedMounts inherited;
  private final Readiness readiness = new Readiness();
  private final MountPods pods;
  private final MountEvents events;
  private final VolumeLocks locks;
  private final AtomicInteger callsInProgress = new AtomicInteger();

  /** Takes over the mounts that an earlier plugin has left on the node. */
  public NodeService(
      Environment env,
      Mounter mounter,
      NodeSettings node,
      ResourceLookup resources,
      NodeLookups lookups,
      PodSlots slots) {
    this.mounter = mounter;
    this.node = node;
    this.resources = resources;
    this.pods = new MountPods(resources.client(), node.nodeName(), node.installation(), slots);
    this.events =
        new MountEvents(env, mounter, new Events(resources.client(), Api.DRIVER, node.nodeName()));
    this.locks = new VolumeLocks(env);
    var requests = new AccessRequests(env, lookups, new StagedBlocks(node.installation()));
    env.startLoop("upload-permits", requests::keepReleasingPermits);
    var context =
        new NodeContext(
            env,
            mounter,
            node,
            resources,
            requests,
            pods,
            events,
            new NodeDrain(env, pods),
            readiness,
            new Semaphore(1));
    this.mounts = new SharedMounts(context);
    this.inherited = new InheritedMounts(context, mounts);
    inherited.takeOver();
    env.startLoop("cache-sweeper", new CacheSweeper(context, mounts)::run);
  }

  public void registerMetrics(Metrics metrics) {
    metrics.table(Metric.CSI_PUBLISHED_VOLUME, mounts::publishedVolumes);
  }

  /** Why a rolling update must not continue to the next node yet, or empty if it may. */
  public Optional<String> whyNotReady() {
    return readiness.whyNotReady();
  }

  @Override
  public void nodeGetInfo(
      NodeGetInfoRequest request, StreamObserver<NodeGetInfoResponse> observer) {
    GrpcCalls.respond(observer, NodeGetInfoResponse.newBuilder().setNodeId(node.nodeName())::build);
  }

  @Override
  public void nodeGetCapabilities(
      NodeGetCapabilitiesRequest request, StreamObserver<NodeGetCapabilitiesResponse> observer) {
    var response = NodeGetCapabilitiesResponse.newBuilder();
    Stream.of(
            NodeServiceCapability.RPC.Type.GET_VOLUME_STATS,
            NodeServiceCapability.RPC.Type.GET_VOLUME_HEALTH,
            NodeServiceCapability.RPC.Type.VOLUME_MOUNT_GROUP)
        .forEach(type -> response.addCapabilitiesBuilder().getRpcBuilder().setType(type));
    GrpcCalls.respond(observer, response::build);
  }

  @Override
  public void nodePublishVolume(
      NodePublishVolumeRequest request, StreamObserver<NodePublishVolumeResponse> observer) {
    GrpcCalls.respond(
        observer,
        () -> {
          withTargetLock(
              request.getVolumeId(), request.getTargetPath(), target -> publish(request, target));
          return NodePublishVolumeResponse.getDefaultInstance();
        });
  }

  @Override
  public void nodeUnpublishVolume(
      NodeUnpublishVolumeRequest request, StreamObserver<NodeUnpublishVolumeResponse> observer) {
    GrpcCalls.respond(
        observer,
        () -> {
          withTargetLock(request.getVolumeId(), request.getTargetPath(), this::unpublish);
          return NodeUnpublishVolumeResponse.getDefaultInstance();
        });
  }

  @Override
  public void nodeGetVolumeStats(
      NodeGetVolumeStatsRequest request, StreamObserver<NodeGetVolumeStatsResponse> observer) {
    GrpcCalls.respond(
        observer,
        () -> {
          Optional<Long> inode =
              VolumeId.inodeOf(GrpcCalls.required(request.getVolumeId(), "volume_id"));
          Path target = Path.of(GrpcCalls.required(request.getVolumePath(), "volume_path"));
          Usage usage =
              mounts
                  .publishedAt(target)
                  .orElseThrow(
                      () ->
                          Status.NOT_FOUND
                              .withDescription("no volume is served at " + target)
                              .asRuntimeException())
                  .access()
                  .usage(inode);
          return NodeGetVolumeStatsResponse.newBuilder()
              .addUsage(usageOf(VolumeUsage.Unit.BYTES, usage.usedBytes(), usage.totalBytes()))
              .addUsage(usageOf(VolumeUsage.Unit.INODES, usage.usedInodes(), usage.totalInodes()))
              .build();
        });
  }

  private static VolumeUsage.Builder usageOf(VolumeUsage.Unit unit, long used, long total) {
    return VolumeUsage.newBuilder()
        .setUnit(unit)
        .setUsed(used)
        .setTotal(total)
        .setAvailable(total - used);
  }

  @Override
  public void nodeGetVolumeHealth(
      NodeGetVolumeHealthRequest request, StreamObserver<NodeGetVolumeHealthResponse> observer) {
    GrpcCalls.respond(
        observer,
        () -> {
          var health =
              VolumeHealth.newBuilder()
                  .setVolumeId(GrpcCalls.required(request.getVolumeId(), "volume_id"));
          Path target = Path.of(request.getVolumePublishPath());
          Optional<SharedMount> mount = mounts.publishedAt(target);
          // Reads of an image that the kernel has mounted never wait for the server.
          boolean isImage = ImageMounts.isImageAt(mounter, target);
          mount
              .filter(_ -> !isImage)
              .flatMap(SharedMount::degradedReason)
              .ifPresent(
                  why ->
                      health
                          .addHealthStatusesBuilder()
                          .setStatus(VolumeHealthErrorType.DEGRADED)
                          .setReason("Degraded")
                          .setMessage(why));
          mount
              .flatMap(SharedMount::staleness)
              .filter(_ -> !isImage)
              .ifPresent(
                  stale ->
                      health
                          .addHealthStatusesBuilder()
                          .setStatus(
                              stale.isUsable()
                                  ? VolumeHealthErrorType.DEGRADED
                                  : VolumeHealthErrorType.INACCESSIBLE)
                          .setReason(MountEventKind.MOUNT_STALE.reason())
                          .setMessage(HealthReporter.describe(stale)));
          if (inherited.isPublishedAt(target)) {
            health
                .addHealthStatusesBuilder()
                .setStatus(VolumeHealthErrorType.DEGRADED)
                .setReason("Degraded")
                .setMessage(
                    "the node plugin has not adopted the mount, and cannot replace its server");
          } else if (mount.isEmpty() && mounter.isLarderMount(target)) {
            health
                .addHealthStatusesBuilder()
                .setStatus(VolumeHealthErrorType.INACCESSIBLE)
                .setReason("MountLost")
                .setMessage("the mount has ended; make the pod anew");
          } else if (mount.isEmpty() && isImage) {
            health
                .addHealthStatusesBuilder()
                .setStatus(VolumeHealthErrorType.DEGRADED)
                .setReason("MountLost")
                .setMessage(
                    "the Dataset can be read, but no server checks the node's copy any more; make"
                        + " the pod anew");
          }
          return NodeGetVolumeHealthResponse.newBuilder().setVolumeHealth(health).build();
        });
  }

  private void withTargetLock(String volumeId, String targetPath, Consumer<Path> action) {
    GrpcCalls.required(volumeId, "volume_id");
    Path target = Path.of(GrpcCalls.required(targetPath, "target_path")).normalize();
    callsInProgress.incrementAndGet();
    try {
      locks.withLock(
          target.toString(),
          () -> {
            action.accept(target);
            return target;
          });
    } finally {
      callsInProgress.decrementAndGet();
    }
  }

  /** What needs CPU weight at the moment. */
  public CpuWeighting.Work work() {
    List<ServingPod> serving = pods.serving(mounts::usersOf);
    return new CpuWeighting.Work(
        callsInProgress.get() > 0 || !serving.isEmpty(), serving, mounts.groupReaders());
  }

  private void publish(NodePublishVolumeRequest request, Path target) {
    VolumeCapability capability = request.getVolumeCapability();
    if (!request.hasVolumeCapability()) {
      throw LarderException.invalid("volume_capability is missing");
    } else if (!target.startsWith(node.kubeletDirectory())) {
      // A mount anywhere else would not propagate out of this container, and the pod would get
      // an empty directory.
      throw LarderException.invalid(
          target
              + " is not under "
              + node.kubeletDirectory()
              + "; set the chart's value node.kubeletDir to the kubelet's root");
    } else if (isPublished(request, target)) {
      return;
    }
    // The target may still hold a bind mount of a mount that has ended.
    detachAll(target);

    var workload =
        new Workload(
            request.getVolumeContextOrDefault(POD_NAMESPACE, ""),
            request.getVolumeContextOrDefault(POD_NAME, ""),
            request.getVolumeContextOrDefault(POD_UID, ""));
    VolumeParameters volume =
        VolumeParameters.ofVolume(request.getVolumeContextMap(), workload.namespace());
    FileSystem fileSystem = resources.fileSystemFor(volume, workload.namespace());
    Options requested =
        volume
            .mountOptions(
                withClaimsMode(request, target),
                request.getReadonly() || fileSystem.getSpec().readOnly(),
                volume.cacheGroups().isEmpty() ? "" : pods.zone())
            .with(GroupSettings.NODE, node.nodeName());
    var grants = new GrantCheck(fileSystem, workload.namespace());
    grants.requireMount(volume, !requested.get(Settings.READ_ONLY));
    Options options =
        new DefaultOptions(fileSystem)
            .under(resources.withDataset(volume, grants.restrict(volume, requested)));
    volume.mountPod().check(node.installation(), options);
    String fsGroup = capability.getMount().getVolumeMountGroup();
    OptionalInt group =
        fsGroup.matches("[0-9]{1,10}") && !options.get(Settings.READ_ONLY)
            ? OptionalInt.of((int) Long.parseLong(fsGroup))
            : OptionalInt.empty();
    if (fileSystem.showsBucket() && group.isPresent()) {
      options = BucketSettings.writableBy(fsGroup).overriddenBy(options);
    }
    boolean allowsExec = MountFlags.allowExec(capability.getMount().getMountFlagsList());
    boolean allowsKernelMount =
        allowsExec
            && ImageMounts.areAllowed(options)
            && !resources.declinesKernelMount(workload.namespace(), workload.name());
    var publishTarget =
        new PublishTarget(
            target,
            volume.claimDirectory(),
            VolumeId.ownerTagOf(request.getVolumeId()),
            group,
            allowsKernelMount,
            allowsExec,
            argumentsOf(request));
    mounts.bind(MountSpec.of(fileSystem, options, volume.mountPod()), publishTarget, workload);
    Options.warningFor(capability.getMount().getMountFlagsList())
        .ifPresent(warning -> events.record(workload, MountEventKind.IGNORED_OPTIONS, warning));
  }

  /** Whether the call repeats one that has succeeded. It fails if it asks for something else. */
  private boolean isPublished(NodePublishVolumeRequest request, Path target) {
    // A mount is adopted before it stops being inherited, so in this order it is always found.
    if (inherited.isPublishedAt(target)) {
      return true;
    }
    Optional<SharedMount> mount = mounts.publishedAt(target);
    if (mount
        .flatMap(found -> found.binds().argumentsAt(target))
        .filter(earlier -> !earlier.equals(argumentsOf(request)))
        .isPresent()) {
      throw Status.ALREADY_EXISTS
          .withDescription(
              target + " is already published, with another volume, directory or read-only setting")
          .asRuntimeException();
    }
    return mount.isPresent();
  }

  /**
   * A digest of what the target shows, and of whether it is writable. Mount options are left out.
   * They can be edited while pods run, and a kubelet that restarts repeats its calls with the new
   * ones, so an error would stop it from managing those pods.
   */
  private static String argumentsOf(NodePublishVolumeRequest request) {
    var attributes = new TreeMap<>(request.getVolumeContextMap());
    attributes.keySet().removeIf(key -> key.contains("/"));
    boolean isReadOnly =
        request.getReadonly() || VolumeParameters.onlyReads(request.getVolumeCapability());
    return Hashing.shortName(Json.write(List.of(request.getVolumeId(), isReadOnly, attributes)), 8);
  }

  /** The kubelet sends only the first of a volume's access modes, and a later one may write. */
  private VolumeCapability withClaimsMode(NodePublishVolumeRequest request, Path target) {
    VolumeCapability.Builder capability = request.getVolumeCapability().toBuilder();

    if (!request.getReadonly()
        && VolumeParameters.onlyReads(request.getVolumeCapability())
        && BoundClaim.volumeNameAt(target.toString())
            .filter(resources::isClaimedForWriting)
            .isPresent()) {
      capability
          .getAccessModeBuilder()
          .setMode(VolumeCapability.AccessMode.Mode.MULTI_NODE_MULTI_WRITER);
    }
    return capability.build();
  }

  private void detachAll(Path target) {
    while (mounter.isLarderMount(target) || ImageMounts.isImageAt(mounter, target)) {
      mounter.detach(target);
    }
  }

  /**
   * Unmounts and removes the target. It makes no call into the mount, so it also works if that is
   * frozen or dead.
   */
  private void unpublish(Path target) {
    detachAll(target);
    mounts.onUnpublished(target);
    try {
      Files.deleteIfExists(target);
    } catch (IOException e) {
      throw LarderException.system("remove " + target, e);
    }
  }
}

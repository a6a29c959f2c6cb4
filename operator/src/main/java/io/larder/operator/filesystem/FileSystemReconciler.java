package io.larder.operator.filesystem;

import io.fabric8.kubernetes.api.model.Condition;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.javaoperatorsdk.operator.api.reconciler.Cleaner;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.javaoperatorsdk.operator.api.reconciler.ControllerConfiguration;
import io.javaoperatorsdk.operator.api.reconciler.DeleteControl;
import io.javaoperatorsdk.operator.api.reconciler.ErrorStatusUpdateControl;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.api.reconciler.Reconciler;
import io.javaoperatorsdk.operator.api.reconciler.UpdateControl;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.larder.config.Units;
import io.larder.crds.Api;
import io.larder.crds.FileSystem;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.PodCache;
import io.larder.operator.common.ProbeEventSource;
import io.larder.vfs.model.Usage;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;

/**
 * Reconciles a FileSystem: it runs the embedded servers, has {@link FileSystemProbe} format and
 * check the volume in the background, and reports the result. Its finalizer delays a deletion until
 * nothing uses the FileSystem any more.
 */
@ControllerConfiguration(finalizerName = Api.GROUP + "/in-use")
public final class FileSystemReconciler implements Reconciler<FileSystem>, Cleaner<FileSystem> {
  private static final Duration PROBE_INTERVAL = Duration.ofSeconds(15);

  /** How soon to look again at an obstacle that no informer watches, such as a PersistentVolume. */
  private static final Duration RECHECK_INTERVAL = Duration.ofSeconds(5);

  private final OperatorContext operator;
  private final EmbeddedServers<FileSystem> servers;
  private final PodCache<FileSystem> mountPods;
  private final FileSystemProbe probe;
  private final ProbeEventSource<FileSystemProbe.Result, FileSystem> probes;

  public FileSystemReconciler(OperatorContext operator) {
    this.operator = operator;
    servers = new EmbeddedServers<>(operator, fileSystem -> fileSystem.getMetadata().getName());
    // Mount pods run in Larder's namespace. A change to them shows in the status with the next
    // probe.
    mountPods =
        new PodCache<>(
            List.of(operator.installation().namespace()),
            Api.FILE_SYSTEM_LABEL,
            fileSystem -> Map.of(Api.FILE_SYSTEM_LABEL, fileSystem.getMetadata().getUid()));
    probe = new FileSystemProbe(operator);
    probes =
        new ProbeEventSource<>(
            operator,
            FileSystemProbe.Result.class,
            PROBE_INTERVAL,
            result -> !result.ready().isTrue());
  }

  @Override
  public List<EventSource<?, FileSystem>> prepareEventSources(
      EventSourceContext<FileSystem> context) {
    operator.caches().register(context);
    var sources = new ArrayList<>(servers.eventSources(context));
    sources.addAll(mountPods.eventSources(context));
    sources.add(probes);
    return sources;
  }

  @Override
  public UpdateControl<FileSystem> reconcile(FileSystem fileSystem, Context<FileSystem> context) {
    UpdateControl<FileSystem> done = UpdateControl.noUpdate();
    return reconcileAndReport(fileSystem, context, List.of())
        .map(done::rescheduleAfter)
        .orElse(done);
  }

  /** While a deletion waits for its users, the FileSystem is reconciled as usual. */
  @Override
  public DeleteControl cleanup(FileSystem fileSystem, Context<FileSystem> context) {
    List<String> blockers = new DeletionBlockers(context.getClient(), fileSystem).list();
    if (blockers.isEmpty()) {
      probes.reset(fileSystem);
      if (fileSystem.hasEmbedded()) {
        servers.delete(context.getClient(), fileSystem);
      }
      return DeleteControl.defaultDelete();
    }

    try {
      var _ = reconcileAndReport(fileSystem, context, List.of(ConditionSpec.inUse(blockers)));
    } catch (RuntimeException e) {
      var _ = updateErrorStatus(fileSystem, context, e); // The SDK does not call it for a cleanup.
      throw e;
    }
    return DeleteControl.noFinalizerRemoval().rescheduleAfter(RECHECK_INTERVAL);
  }

  @Override
  public ErrorStatusUpdateControl<FileSystem> updateErrorStatus(
      FileSystem fileSystem, Context<FileSystem> context, Exception error) {
    return operator
        .statusWriter()
        .<FileSystem.Status, FileSystem>showError(
            context,
            error,
            conditions ->
                status(
                    fileSystem,
                    conditions,
                    FileSystemProbe.Result.notReady(ConditionSpec.broken(error))));
  }

  /** Returns the time until the next reconciliation, or empty if an event will cause it. */
  private Optional<Duration> reconcileAndReport(
      FileSystem fileSystem, Context<FileSystem> context, List<ConditionSpec> extraConditions) {
    var others = new ArrayList<>(extraConditions);
    Optional<ConditionSpec> obstacle = Optional.empty();
    try {
      if (fileSystem.getSpec().embedded() != null) {
        EmbeddedServers.State state = servers.reconcile(fileSystem, context);
        others.add(state.durability());
        obstacle = state.waiting();
      } else if (fileSystem.showsBucket()) {
        // A bucket's Redis is started by the reconciler of its first CacheGroup.
        var _ = servers.ensureSecret(context.getClient(), fileSystem);
      }
    } catch (RuntimeException e) {
      obstacle = Optional.of(ConditionSpec.brokenOrRethrow(e));
    }
    if (obstacle.isPresent()) {
      probes.reset(fileSystem);
      report(context, FileSystemProbe.Result.notReady(obstacle.get()), others);
    } else {
      KubernetesClient client = context.getClient();
      probes
          .latest(
              fileSystem,
              fileSystem.getMetadata().getGeneration(),
              newest -> probe.run(client, newest))
          .ifPresent(result -> report(context, result, others));
    }
    return obstacle.map(_ -> RECHECK_INTERVAL);
  }

  private void report(
      Context<FileSystem> context, FileSystemProbe.Result result, List<ConditionSpec> others) {
    operator
        .statusWriter()
        .<FileSystem.Status, FileSystem>write(
            context,
            Stream.of(List.of(result.ready()), result.warnings(), others)
                .flatMap(List::stream)
                .toList(),
            conditions -> status(context.getPrimaryResource(), conditions, result));
  }

  /**
   * The UUID binds the FileSystem to its volume for good. It is recorded only once the volume has
   * passed every check, so that a mistake in the Secret can still be corrected.
   */
  private FileSystem.Status status(
      FileSystem fileSystem, List<Condition> conditions, FileSystemProbe.Result result) {
    Optional<FileSystem.Status> before = Optional.ofNullable(fileSystem.getStatus());
    Optional<FileSystemProbe.BackendInfo> found = Optional.ofNullable(result.backend());
    Optional<FileSystemProbe.BackendInfo> verified = found.filter(_ -> result.ready().isTrue());
    Optional<Usage> usage = found.map(FileSystemProbe.BackendInfo::usage);
    Optional<List<FileSystem.Backup>> backups =
        Optional.ofNullable(result.backups()).map(BackupList::of);
    return new FileSystem.Status(
        fileSystem.getMetadata().getGeneration(),
        conditions,
        found
            .map(FileSystemProbe.BackendInfo::name)
            .or(() -> before.map(FileSystem.Status::volume))
            .orElse(null),
        verified
            .map(FileSystemProbe.BackendInfo::uuid)
            .or(() -> before.map(FileSystem.Status::uuid))
            .orElse(null),
        verified
            .map(FileSystemProbe.BackendInfo::storage)
            .or(() -> before.map(FileSystem.Status::storage))
            .orElse(null),
        usage.map(Usage::usedBytes).orElse(null),
        usage.map(Usage::usedBytes).map(Units::formatSize).orElse(null),
        usage.map(Usage::usedInodes).orElse(null),
        found.map(backend -> backend.sessions() + mountsWithoutSession(fileSystem)).orElse(null),
        backups.isPresent()
            ? backups.get().stream().map(FileSystem.Backup::time).findFirst().orElse(null)
            : before.map(FileSystem.Status::lastBackupTime).orElse(null),
        backups.or(() -> before.map(FileSystem.Status::backups)).orElse(null),
        verified
            .map(FileSystemProbe.BackendInfo::settings)
            .or(() -> before.map(FileSystem.Status::storedSettings))
            .orElse(null));
  }

  /**
   * Counts the mounts in this cluster that Redis does not know of: those of a bucket, and read-only
   * ones. A mount has two pods during a hand-over, and still counts once.
   */
  private long mountsWithoutSession(FileSystem fileSystem) {
    return mountPods.podsOf(fileSystem, operator.installation().namespace()).stream()
        .map(pod -> pod.getMetadata().getLabels())
        .filter(
            labels -> fileSystem.showsBucket() || "true".equals(labels.get(Api.READ_ONLY_LABEL)))
        .map(labels -> labels.get(Api.MOUNT_LABEL))
        .distinct()
        .count();
  }
}

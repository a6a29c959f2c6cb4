package io.larder.operator.filesystem;

import io.fabric8.kubernetes.api.model.Condition;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.javaoperatorsdk.operator.api.reconciler.Cleaner;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.javaoperatorsdk.operator.api.reconciler.ControllerConfiguration;
import io.javaoperatorsdk.operator.api.reconciler.DeleteControl;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.api.reconciler.MaxReconciliationInterval;
import io.javaoperatorsdk.operator.api.reconciler.Reconciler;
import io.javaoperatorsdk.operator.api.reconciler.UpdateControl;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.larder.backend.Backend;
import io.larder.backend.volume.Volume;
import io.larder.base.concurrent.Environment;
import io.larder.config.Units;
import io.larder.crds.Api;
import io.larder.crds.FileSystem;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.OperatorContext;
import io.larder.vfs.model.Usage;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/**
 * Brings a FileSystem's volume into being, and reports on it. Secrets are read and not watched, so
 * only its own are ever here.
 */
@ControllerConfiguration(
    finalizerName = Api.GROUP + "/in-use",
    maxReconciliationInterval =
        @MaxReconciliationInterval(
            interval = OperatorContext.RETRY_SECONDS,
            timeUnit = TimeUnit.SECONDS))
public final class FileSystemReconciler implements Reconciler<FileSystem>, Cleaner<FileSystem> {
  private static final Duration RECHECK_READY = Duration.ofSeconds(15);
  private static final Duration RECHECK_WAITING = Duration.ofSeconds(2);
  private static final Duration RECHECK_BROKEN = Duration.ofSeconds(5);
  private static final int NAMED_BLOCKERS = 5;

  private final OperatorContext shared;
  private final VolumeCheck check;
  private final VolumeMaintenance upkeep;

  public FileSystemReconciler(Environment env, OperatorContext shared) {
    this.shared = shared;
    this.upkeep = new VolumeMaintenance(env);
    this.check = new VolumeCheck(env, shared.installation(), shared.backends());
  }

  private record Found(
      String name, @Nullable String uuid, String storage, @Nullable Usage usage, long clients) {}

  @Override
  public List<EventSource<?, FileSystem>> prepareEventSources(
      EventSourceContext<FileSystem> context) {
    shared.watches().add(context);
    return List.of();
  }

  @Override
  public UpdateControl<FileSystem> reconcile(FileSystem fileSystem, Context<FileSystem> context) {
    return observe(context.getClient(), fileSystem, List.of());
  }

  /** It goes on being looked after for as long as it is waiting. */
  @Override
  public DeleteControl cleanup(FileSystem fileSystem, Context<FileSystem> context) {
    KubernetesClient client = context.getClient();
    List<String> blockers = new FileSystemUsers(client, fileSystem).blockers();
    if (blockers.isEmpty()) {
      if (fileSystem.hasEmbedded()) {
        shared.servers(client, fileSystem).remove();
      }
      return DeleteControl.defaultDelete();
    }
    String message =
        "its deletion waits for "
            + String.join(", ", blockers.subList(0, Math.min(blockers.size(), NAMED_BLOCKERS)))
            + (blockers.size() > NAMED_BLOCKERS
                ? " and " + (blockers.size() - NAMED_BLOCKERS) + " more"
                : "");
    if (observe(
            client, fileSystem, List.of(new ConditionSpec("InUse", true, "InUse", message, true)))
        .isPatchStatus()) {
      client.resource(fileSystem).updateStatus();
    }
    return DeleteControl.noFinalizerRemoval().rescheduleAfter(RECHECK_BROKEN);
  }

  private UpdateControl<FileSystem> observe(
      KubernetesClient client, FileSystem fileSystem, List<ConditionSpec> more) {
    var others = new ArrayList<>(more);
    var users = new FileSystemUsers(client, fileSystem);
    String home = shared.installation().namespace();
    Found found = null;
    Optional<Instant> backedUp = Optional.empty();
    ConditionSpec ready;
    try {
      Optional<ConditionSpec> waiting = Optional.empty();
      if (fileSystem.getSpec().embedded() != null) {
        EmbeddedServers.State servers = shared.servers(client, fileSystem).converge();
        others.add(servers.durability());
        waiting = servers.waiting();
      }
      if (waiting.isPresent()) {
        ready = waiting.get();
      } else if (fileSystem.showsBucket()) {
        var _ = shared.servers(client, fileSystem).secret(); // Its Redis waits for a CacheGroup.
        Backend bucket = shared.backends().of(client, fileSystem);
        found = new Found(bucket.describe(), null, "s3", null, users.mounts(home, Map.of()));
        bucket.checkStore();
        ready = ConditionSpec.ready(bucket.describe() + " can be listed");
      } else {
        Volume volume = check.openOrFormat(client, fileSystem);
        found =
            new Found(
                volume.settings().name(),
                volume.uuid(),
                volume.storage(),
                volume.source().usage(volume.source().root()),
                // Read-only mounts hold no session.
                volume.liveSessions() + users.mounts(home, Map.of(Api.READ_ONLY_LABEL, "true")));
        ready = ConditionSpec.ready(check.checkStore(fileSystem, volume));
        backedUp = upkeep.lastBackupOf(volume);
        if (!fileSystem.getSpec().readOnly()) {
          upkeep.sweepSoon(volume);
        }
      }
    } catch (RuntimeException e) {
      ready = ConditionSpec.broken(e);
    }
    others.addFirst(ready);
    Optional<Found> seen = Optional.ofNullable(found);
    boolean isReady = ready.holds();
    Optional<String> lastBackup = backedUp.map(Instant::toString);
    return shared
        .writer()
        .<FileSystem.Status, FileSystem>write(
            client,
            fileSystem,
            others,
            conditions -> status(fileSystem, conditions, seen, isReady, lastBackup))
        .rescheduleAfter(
            isReady ? RECHECK_READY : ready.alarming() ? RECHECK_BROKEN : RECHECK_WAITING);
  }

  /**
   * Only a volume that has passed every check is recorded, so that a mistake in the Secret can be
   * put right.
   */
  private static FileSystem.Status status(
      FileSystem fileSystem,
      List<Condition> conditions,
      Optional<Found> found,
      boolean isReady,
      Optional<String> lastBackup) {
    Optional<FileSystem.Status> before = Optional.ofNullable(fileSystem.getStatus());
    Optional<Found> proven = found.filter(_ -> isReady);
    Optional<Usage> usage = found.map(Found::usage);
    return new FileSystem.Status(
        fileSystem.getMetadata().getGeneration(),
        conditions,
        found.map(Found::name).or(() -> before.map(FileSystem.Status::volume)).orElse(null),
        proven.map(Found::uuid).or(() -> before.map(FileSystem.Status::uuid)).orElse(null),
        proven.map(Found::storage).or(() -> before.map(FileSystem.Status::storage)).orElse(null),
        usage.map(Usage::usedBytes).orElse(null),
        usage.map(Usage::usedBytes).map(Units::formatSize).orElse(null),
        usage.map(Usage::usedInodes).orElse(null),
        found.map(Found::clients).orElse(null),
        lastBackup.or(() -> before.map(FileSystem.Status::lastBackupTime)).orElse(null));
  }
}

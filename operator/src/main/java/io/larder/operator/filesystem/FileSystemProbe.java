package io.larder.operator.filesystem;

import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.backend.Backend;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.dump.BackupStore;
import io.larder.backend.volume.maintenance.PeriodicCleanup;
import io.larder.base.LarderException;
import io.larder.config.BucketUrl;
import io.larder.config.JuiceFsSecret;
import io.larder.crds.FileSystem;
import io.larder.operator.common.BackendConnections;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.ProbeEventSource;
import io.larder.vfs.model.Usage;
import java.util.List;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Checks a FileSystem's Redis and object store, and collects the figures for its status. It may
 * block for a long time, so it runs in a {@link ProbeEventSource}.
 */
final class FileSystemProbe {
  private static final String SETTINGS_IGNORED = "SettingsIgnored";

  /**
   * What one probe found.
   *
   * @param backend null if the back end could not be opened
   * @param backups oldest first; null if they are not known
   * @param warnings the conditions that do not affect Ready
   */
  record Result(
      ConditionSpec ready,
      @Nullable BackendInfo backend,
      @Nullable List<BackupStore.Backup> backups,
      List<ConditionSpec> warnings) {
    static Result notReady(ConditionSpec cause) {
      return new Result(cause, null, null, List.of());
    }
  }

  /**
   * Describes a volume or a bucket. A bucket has no UUID, no usage, no sessions and no settings.
   */
  record BackendInfo(
      String name,
      @Nullable String uuid,
      String storage,
      @Nullable Usage usage,
      long sessions,
      FileSystem.@Nullable StoredSettings settings) {}

  private final BackendConnections backends;
  private final VolumeCheck check;
  private final OperatorContext operator;
  private final VolumeTurns cleanups;
  private final VolumeBackups backups;

  FileSystemProbe(OperatorContext operator) {
    backends = operator.backends();
    check = new VolumeCheck(operator.env(), operator.installation(), backends);
    this.operator = operator;
    cleanups = new VolumeTurns(operator.env(), "cleanup");
    backups = new VolumeBackups(operator.env());
  }

  /** Reports a foreseen failure in its result, together with what was found before the failure. */
  Result run(KubernetesClient client, FileSystem fileSystem) {
    BackendInfo info = null;
    List<ConditionSpec> warnings = List.of();
    try {
      // What is ignored may be the very reason why the store refuses us, so this comes first.
      warnings = ignoredSettings(client, fileSystem);
      FileSystem.Bucket shown = fileSystem.getSpec().bucket();
      if (shown != null) {
        Backend bucket = backends.of(client, fileSystem);
        info =
            new BackendInfo(
                bucket.describe(), null, BucketUrl.parse(shown.url()).storage(), null, 0, null);
        bucket.checkStore();
        return new Result(
            ConditionSpec.ready(bucket.describe() + " can be listed"), info, null, warnings);
      }
      VolumeLocation location = VolumeLocation.of(client, fileSystem, operator.installation());
      Volume volume;
      try {
        volume = check.openOrFormat(client, fileSystem);
      } catch (LarderException e) {
        LostVolume lost = LostVolume.explain(location, e).orElseThrow(() -> e);
        return new Result(lost.ready(), null, lost.backups(), warnings);
      }
      FileSystem.StoredSettings settings = location.settingsOf(volume);
      info =
          new BackendInfo(
              volume.settings().name(),
              volume.uuid(),
              volume.storage(),
              volume.metadataReader().usage(volume.metadataReader().root()),
              volume.liveSessions(),
              settings);
      ConditionSpec ready = ConditionSpec.ready(check.checkStore(fileSystem, volume));
      VolumeBackups.State state =
          backups.check(location, volume, location.missing(settings.secretKeys()));
      if (!fileSystem.getSpec().readOnly()) {
        cleanups.request(
            volume.uuid(),
            () -> PeriodicCleanup.runWithoutMount(operator.env(), volume, "(operator)"));
      }
      return new Result(
          ready,
          info,
          state.all(),
          Stream.concat(warnings.stream(), state.condition().stream()).toList());
    } catch (LarderException e) {
      return new Result(ConditionSpec.broken(e), info, null, warnings);
    }
  }

  private static List<ConditionSpec> ignoredSettings(
      KubernetesClient client, FileSystem fileSystem) {
    List<String> own =
        Stream.ofNullable(fileSystem.getSpec().secretRef())
            .map(FileSystem.SecretRef::name)
            .toList();
    return JuiceFsSecret.ignoredSettings(fileSystem.readSecrets(client, own)).stream()
        .map(message -> new ConditionSpec(SETTINGS_IGNORED, true, SETTINGS_IGNORED, message, true))
        .toList();
  }
}

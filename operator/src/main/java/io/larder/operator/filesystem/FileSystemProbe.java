package io.larder.operator.filesystem;

import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.backend.Backend;
import io.larder.backend.volume.Volume;
import io.larder.base.LarderException;
import io.larder.crds.FileSystem;
import io.larder.operator.common.BackendConnections;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.ProbeEventSource;
import io.larder.vfs.model.Usage;
import java.time.Instant;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Checks a FileSystem's Redis and object store, and collects the figures for its status. It may
 * block for a long time, so it runs in a {@link ProbeEventSource}.
 */
final class FileSystemProbe {
  /**
   * What one probe found.
   *
   * @param backend null if the back end could not be opened
   * @param lastBackup null if there is no backup, or if it is not known
   */
  record Result(ConditionSpec ready, @Nullable BackendInfo backend, @Nullable Instant lastBackup) {
    static Result notReady(ConditionSpec cause) {
      return new Result(cause, null, null);
    }
  }

  /** Describes a volume or a bucket. A bucket has no UUID, no usage and no sessions. */
  record BackendInfo(
      String name, @Nullable String uuid, String storage, @Nullable Usage usage, long sessions) {}

  private final BackendConnections backends;
  private final VolumeCheck check;
  private final VolumeMaintenance maintenance;

  FileSystemProbe(OperatorContext operator) {
    backends = operator.backends();
    check = new VolumeCheck(operator.env(), operator.installation(), backends);
    maintenance = new VolumeMaintenance(operator.env());
  }

  /** Reports a foreseen failure in its result, together with what was found before the failure. */
  Result run(KubernetesClient client, FileSystem fileSystem) {
    BackendInfo info = null;
    try {
      if (fileSystem.showsBucket()) {
        Backend bucket = backends.of(client, fileSystem);
        info = new BackendInfo(bucket.describe(), null, "s3", null, 0);
        bucket.checkStore();
        return new Result(ConditionSpec.ready(bucket.describe() + " can be listed"), info, null);
      }
      Volume volume = check.openOrFormat(client, fileSystem);
      info =
          new BackendInfo(
              volume.settings().name(),
              volume.uuid(),
              volume.storage(),
              volume.metadataReader().usage(volume.metadataReader().root()),
              volume.liveSessions());
      ConditionSpec ready = ConditionSpec.ready(check.checkStore(fileSystem, volume));
      Optional<Instant> lastBackup = maintenance.lastBackupOf(volume);
      if (!fileSystem.getSpec().readOnly()) {
        maintenance.requestCleanup(volume);
      }
      return new Result(ready, info, lastBackup.orElse(null));
    } catch (LarderException e) {
      return new Result(ConditionSpec.broken(e), info, null);
    }
  }
}

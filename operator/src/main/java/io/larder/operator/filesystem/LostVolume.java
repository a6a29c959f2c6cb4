package io.larder.operator.filesystem;

import io.larder.backend.volume.MetaEngines;
import io.larder.backend.volume.dump.BackupStore;
import io.larder.backend.volume.meta.MetaEngine;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.operator.common.ConditionSpec;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Explains a FileSystem whose Redis is empty although it has had a volume. It recommends a restore
 * only if the bucket has a backup at this moment.
 *
 * @param backups oldest first; null if the bucket cannot be listed
 */
record LostVolume(ConditionSpec ready, @Nullable List<BackupStore.Backup> backups) {
  /** Returns empty if the failure to open or format the volume has another cause. */
  static Optional<LostVolume> explain(VolumeLocation location, LarderException failure) {
    Optional<String> uuid = location.fileSystem().uuid();
    if (uuid.isPresent()) {
      return Optional.of(uuid.get())
          .filter(_ -> failure.reason() == Reason.NOT_FORMATTED)
          .map(lost -> ofKnownVolume(location, lost));
    } else if (failure.reason() != Reason.WRONG_VOLUME || location.access().bucket().isEmpty()) {
      return Optional.empty();
    }
    // In a rebuilt cluster the FileSystem is new, and only the bucket tells of its volume.
    try (MetaEngine engine = MetaEngines.open(location.access())) {
      engine.requireLoadable();
      List<BackupStore.Backup> backups = location.read(BackupStore::list);
      String found =
          "Redis is empty, and the bucket already has objects under '"
              + location.volumeName()
              + "/'; ";
      String message =
          found
              + (backups.isEmpty()
                  ? "it has no backup of that volume, so give the Secret another name"
                  : recommendation(location, backups));
      return Optional.of(
          new LostVolume(ConditionSpec.broken(failure.reason().camelCase(), message), backups));
    } catch (LarderException _) {
      return Optional.empty();
    }
  }

  private static LostVolume ofKnownVolume(VolumeLocation location, String uuid) {
    List<BackupStore.Backup> backups = null;
    String next;
    try {
      backups = location.read(BackupStore::list);
      next =
          backups.isEmpty()
              ? "the bucket has no backup of it, so only a copy of Redis's own data can bring it"
                  + " back; to start empty, make the FileSystem anew with another name in its"
                  + " Secret"
              : recommendation(location, backups);
    } catch (LarderException e) {
      next = "cannot look for backups: " + e.getMessage();
    }
    String message =
        "Redis no longer holds the volume "
            + uuid
            + ", and none is formatted in its place; "
            + next;
    return new LostVolume(ConditionSpec.broken(Reason.NOT_FORMATTED.camelCase(), message), backups);
  }

  private static String recommendation(VolumeLocation location, List<BackupStore.Backup> backups) {
    return "its newest backup is from "
        + backups.getLast().made()
        + ", and status.backups lists them; to load one, "
        + location.advice().map(advice -> advice + ", and ").orElse("")
        + "create a Restore";
  }
}

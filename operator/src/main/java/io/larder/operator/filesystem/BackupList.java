package io.larder.operator.filesystem;

import io.larder.backend.volume.dump.BackupStore;
import io.larder.config.Units;
import io.larder.crds.FileSystem;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;

/** Chooses the backups that a FileSystem's status shows. */
final class BackupList {
  private static final int NEWEST = 20;
  private static final int MAX_SHOWN = 50;

  private BackupList() {}

  /** Returns the newest ones, and then the last of each earlier day. */
  static List<FileSystem.Backup> of(List<BackupStore.Backup> oldestFirst) {
    var shown = new ArrayList<FileSystem.Backup>();
    var days = new HashSet<Instant>();
    for (BackupStore.Backup backup : oldestFirst.reversed()) {
      boolean isLastOfDay = days.add(backup.made().truncatedTo(ChronoUnit.DAYS));
      if (shown.size() < (isLastOfDay ? MAX_SHOWN : NEWEST)) {
        shown.add(
            new FileSystem.Backup(
                backup.name(), backup.made().toString(), Units.formatSize(backup.lengthBytes())));
      }
    }
    return shown;
  }
}

package io.larder.operator.filesystem;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.dump.BackupStore;
import io.larder.backend.volume.maintenance.PeriodicCleanup;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.time.Instant;
import java.util.Optional;

/**
 * Runs a volume's periodic cleanup, and finds its latest backup. Writable mounts also run the
 * cleanup, but a cluster may have none.
 */
final class VolumeMaintenance {

  /** Backups are rare and a listing costs money, so its result is reused for this long. */
  private static final Duration BACKUP_LISTING_INTERVAL = Duration.ofMinutes(1);

  private final Environment env;
  private final Cache<Volume, Optional<Instant>> lastBackups;

  /** Cleans one volume at a time. A volume that is refused asks again with its next probe. */
  private final BoundedExecutor cleanupExecutor;

  VolumeMaintenance(Environment env) {
    this.env = env;
    this.lastBackups =
        Caffeine.newBuilder()
            .weakKeys()
            .ticker(env::nanoTime)
            .expireAfterWrite(BACKUP_LISTING_INTERVAL)
            .build();
    this.cleanupExecutor = new BoundedExecutor(env, "cleanup", 1, 1);
  }

  /** Also returns empty if the credentials may not list the bucket, which mounts do not need. */
  Optional<Instant> lastBackupOf(Volume volume) {
    // The listing runs outside the cache's lock, so that a hung bucket blocks no other volume.
    return Optional.ofNullable(lastBackups.getIfPresent(volume))
        .orElseGet(
            () -> {
              Optional<Instant> lastBackup = BackupStore.lastBackupTime(volume);
              lastBackups.put(volume, lastBackup);
              return lastBackup;
            });
  }

  void requestCleanup(Volume volume) {
    var _ = cleanupExecutor.offer(() -> PeriodicCleanup.runWithoutMount(env, volume, "(operator)"));
  }
}

package io.larder.operator.filesystem;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.dump.BackupStore;
import io.larder.backend.volume.maintenance.PeriodicCleanup;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.time.Instant;
import java.util.HashMap;
import java.util.Map;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Runs a volume's periodic cleanup, and finds its latest backup. Writable mounts also run the
 * cleanup, but a cluster may have none.
 */
final class VolumeMaintenance {

  /** Backups are rare and a listing costs money, so its result is reused for this long. */
  private static final Duration BACKUP_LISTING_INTERVAL = Duration.ofMinutes(1);

  /** A cleanup that takes longer, as on a bucket that hangs, lets that of another volume start. */
  private static final Duration CLEANUP_TURN = Duration.ofSeconds(30);

  private static final Logger LOG = LoggerFactory.getLogger(VolumeMaintenance.class);

  private final Environment env;
  private final Cache<Volume, Optional<Instant>> lastBackups;

  /** When each of the running cleanups began, by its volume's UUID. */
  private final Map<String, Long> cleanupStartNanos = new HashMap<>();

  VolumeMaintenance(Environment env) {
    this.env = env;
    this.lastBackups =
        Caffeine.newBuilder()
            .weakKeys()
            .ticker(env::nanoTime)
            .expireAfterWrite(BACKUP_LISTING_INTERVAL)
            .build();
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

  /** Volumes take turns. One that is refused asks again with its next probe. */
  void requestCleanup(Volume volume) {
    requestTurn(volume.uuid(), () -> PeriodicCleanup.runWithoutMount(env, volume, "(operator)"));
  }

  synchronized void requestTurn(String uuid, Runnable cleanup) {
    long now = env.nanoTime();
    if (!cleanupStartNanos.containsKey(uuid)
        && cleanupStartNanos.values().stream()
            .allMatch(start -> now - start >= CLEANUP_TURN.toNanos())) {
      env.start("cleanup", () -> runTurn(uuid, cleanup));
      cleanupStartNanos.put(uuid, now);
    }
  }

  private void runTurn(String uuid, Runnable cleanup) {
    try {
      cleanup.run();
    } catch (LarderException e) {
      LOG.warn("cleanup: {}", e.getMessage());
    } finally {
      synchronized (this) {
        cleanupStartNanos.remove(uuid);
      }
    }
  }
}

package io.larder.operator.filesystem;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.dump.BackupStore;
import io.larder.backend.volume.maintenance.PeriodicCleanup;
import io.larder.base.LarderException;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import java.time.Instant;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * What the operator does for a volume besides checking it, as a cluster may have no writable mount.
 */
final class VolumeMaintenance {
  private static final Logger LOG = LoggerFactory.getLogger(VolumeMaintenance.class);

  private final Environment env;

  /** One volume at a time. Another's turn comes with its next reconciliation. */
  private final BoundedExecutor sweeper;

  VolumeMaintenance(Environment env) {
    this.env = env;
    this.sweeper = new BoundedExecutor(env, "sweep", 1, 1);
  }

  /** Empty also if the key may not list the bucket, which mounts do not need. */
  Optional<Instant> lastBackupOf(Volume volume) {
    try {
      return new BackupStore(volume.store(), volume.settings().name()).lastMade();
    } catch (LarderException e) {
      LOG.debug("cannot list the backups: {}", e.getMessage());
      return Optional.empty();
    }
  }

  void sweepSoon(Volume volume) {
    var _ = sweeper.offer(() -> PeriodicCleanup.runWithoutMount(env, volume, "(operator)"));
  }
}

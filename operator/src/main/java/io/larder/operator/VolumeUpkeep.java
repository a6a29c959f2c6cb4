package io.larder.operator;

import io.larder.base.Environment;
import io.larder.base.LarderException;
import io.larder.base.Workers;
import io.larder.dump.BackupShelf;
import io.larder.upkeep.Sweeps;
import io.larder.volume.Volume;
import java.time.Instant;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * What the operator does for a volume besides checking it, as a cluster may have no writable mount.
 */
final class VolumeUpkeep {
  private static final Logger LOG = LoggerFactory.getLogger(VolumeUpkeep.class);

  private final Environment env;

  /** One volume at a time. Another's turn comes with its next reconciliation. */
  private final Workers sweeper;

  VolumeUpkeep(Environment env) {
    this.env = env;
    this.sweeper = new Workers(env, "sweep", 1, 1);
  }

  /** Empty also if the key may not list the bucket, which mounts do not need. */
  Optional<Instant> lastBackupOf(Volume volume) {
    try {
      return new BackupShelf(volume.store(), volume.settings().name()).lastMade();
    } catch (LarderException e) {
      LOG.debug("cannot list the backups: {}", e.getMessage());
      return Optional.empty();
    }
  }

  void sweepSoon(Volume volume) {
    var _ = sweeper.offer(() -> Sweeps.runWithoutMount(env, volume, "(operator)"));
  }
}

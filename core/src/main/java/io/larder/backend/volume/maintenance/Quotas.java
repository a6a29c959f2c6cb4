package io.larder.backend.volume.maintenance;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.SpaceUsage;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.base.LarderException;
import java.util.Optional;

/**
 * Reads and sets the limits of a volume and of its directories. An empty argument leaves a limit
 * unchanged, and 0 removes it.
 */
public final class Quotas {

  private final Volume volume;

  public Quotas(Volume volume) {

    this.volume = volume;
  }

  public Quota ofVolume() {
    VolumeSettings settings = volume.engine().settings().read();
    MetaReader.Totals used = volume.metadata().totals();
    return new Quota(
        settings.capacityBytes(), settings.inodeLimit(), used.usedBytes(), used.inodes());
  }

  /** Sets the whole volume's limits. Mounts apply them from their next heartbeat. */
  public void limitVolume(Optional<Long> bytes, Optional<Long> inodes) {
    volume
        .newWriterWithoutSession()
        .updateSettings(
            was ->
                was.withLimits(bytes.orElse(was.capacityBytes()), inodes.orElse(was.inodeLimit())));
  }

  /**
   * Sets a directory's limits. The usage of a new quota is counted by a walk, which misses
   * concurrent changes.
   */
  public void limitDirectory(long directory, Optional<Long> bytes, Optional<Long> inodes) {
    if (!volume.settings().hasDirectoryStatistics()) {
      throw LarderException.unsupported(
          "the volume keeps no directory statistics, which quotas need; run juicefs config"
              + " --dir-stats");
    } else if (directory >= VolumeTree.TRASH) {
      throw LarderException.invalid("the trash cannot have a quota");
    }
    Quota was =
        volume
            .metadata()
            .quota(directory)
            .orElseGet(
                () -> {
                  SpaceUsage used = volume.metadata().measure(directory);
                  return new Quota(0, 0, used.spaceBytes(), used.inodes());
                });
    volume
        .newWriterWithoutSession()
        .tree()
        .setQuota(
            directory,
            new Quota(
                bytes.orElse(was.maxBytes()),
                inodes.orElse(was.maxInodes()),
                was.usedBytes(),
                was.usedInodes()));
  }

  public void remove(long directory) {
    volume.newWriterWithoutSession().tree().removeQuota(directory);
  }
}

package io.larder.backend.volume.maintenance;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.SpaceUsage;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.meta.redis.Changes;
import io.larder.backend.volume.meta.redis.RedisMetadata;
import io.larder.backend.volume.meta.redis.Superblock;
import io.larder.backend.volume.meta.redis.TreeChanges;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.Optional;
import redis.clients.jedis.Protocol.Command;

/**
 * Sets the limits of a volume, and of its directories. An empty limit stays as it is, and 0 is
 * none.
 */
public final class Quotas {
  private final Environment env;
  private final Volume volume;

  public Quotas(Environment env, Volume volume) {
    this.env = env;
    this.volume = volume;
  }

  private Changes changes() {
    return new Changes(
        env,
        volume.patientRedis(),
        volume::settings,
        volume.epochs().check().stamp().generation(),
        0,
        Duration.ZERO);
  }

  public Quota ofVolume() {
    VolumeSettings settings = new Superblock(volume.patientRedis()).read();
    RedisMetadata.Totals used = volume.metadata().totals();
    return new Quota(
        settings.capacityBytes(), settings.inodeLimit(), used.usedBytes(), used.inodes());
  }

  /** Mounts take it up at their next heartbeat. */
  public void limitVolume(Optional<Long> bytes, Optional<Long> inodes) {
    String stored;
    VolumeSettings was;
    do {
      stored = volume.patientRedis().call(Command.GET, Superblock.SETTINGS_KEY).textOrEmpty();
      was = VolumeSettings.parse(stored);
    } while (!changes()
        .swap(
            Superblock.SETTINGS_KEY,
            "",
            stored,
            was.withLimits(bytes.orElse(was.capacityBytes()), inodes.orElse(was.inodeLimit()))
                .toJson()));
  }

  /** A new quota is counted by a walk, which misses what is changed meanwhile. */
  public void limitDirectory(long directory, Optional<Long> bytes, Optional<Long> inodes) {
    if (!volume.settings().hasDirectoryStatistics()) {
      throw LarderException.unsupported(
          "the volume keeps no directory statistics, which quotas need; run juicefs config"
              + " --dir-stats");
    } else if (directory >= RedisMetadata.TRASH) {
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
    new TreeChanges(env, changes())
        .setQuota(
            directory,
            new Quota(
                bytes.orElse(was.maxBytes()),
                inodes.orElse(was.maxInodes()),
                was.usedBytes(),
                was.usedInodes()));
  }

  public void remove(long directory) {
    new TreeChanges(env, changes()).removeQuota(directory);
  }
}

package io.larder.operator.filesystem;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.backend.volume.FormatSettings;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.VolumeFormatter;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.config.Access;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.operator.common.BackendConnections;
import java.time.Duration;

/**
 * Opens a FileSystem's volume, formats it if the FileSystem has never had one, and checks that its
 * bucket works.
 */
final class VolumeCheck {
  private final Environment env;
  private final Installation installation;
  private final BackendConnections backends;

  /**
   * The volumes whose write test need not be repeated yet. A change to a Secret opens a new {@link
   * Volume}, which is therefore tested again.
   */
  private final Cache<Volume, Boolean> recentlyWritable;

  VolumeCheck(Environment env, Installation installation, BackendConnections backends) {
    this.env = env;
    this.installation = installation;
    this.backends = backends;
    this.recentlyWritable =
        Caffeine.newBuilder()
            .weakKeys()
            .ticker(env::nanoTime)
            .expireAfterWrite(Duration.ofMinutes(10))
            .build();
  }

  Volume openOrFormat(KubernetesClient client, FileSystem fileSystem) {
    try {
      return backends.volumeOf(client, fileSystem);
    } catch (LarderException e) {
      if (e.reason() != Reason.NOT_FORMATTED || fileSystem.uuid().isPresent()) {
        throw e;
      }
      Access access = fileSystem.access(client, installation);
      if (access.bucket().isEmpty() || fileSystem.getSpec().readOnly()) {
        throw new LarderException(
            Reason.NOT_FORMATTED,
            e.getMessage().replaceFirst(";.*", "")
                + "; check the database number, or for a new volume give the Secret a bucket, and"
                + " leave readOnly off");
      }
      format(
          new VolumeLocation(
              fileSystem,
              access.asStored(),
              fileSystem.readSecrets(client, fileSystem.secretNames())));
      return backends.volumeOf(client, fileSystem);
    }
  }

  private void format(VolumeLocation place) {
    VolumeSettings.Choices choices =
        FormatSettings.choices(
            place.volumeName(),
            place.access(),
            place.formatOptions(),
            FormatSettings.encryptionKey(
                place.secret().getOrDefault(FileSystem.ENCRYPTION_KEY, "")));
    VolumeFormatter.format(choices, place.access(), env.now());
  }

  /** Checks the object store, and returns a sentence that says what was found to work. */
  String checkStore(FileSystem fileSystem, Volume volume) {
    try {
      volume.checkStore();
      if (!fileSystem.getSpec().readOnly() && recentlyWritable.getIfPresent(volume) == null) {
        checkWritable(fileSystem, volume);
        recentlyWritable.put(volume, true);
      }
    } catch (LarderException e) {
      recentlyWritable.invalidate(volume);
      throw e;
    }
    return "Redis and the bucket hold the volume '"
        + volume.settings().name()
        + "'"
        + (fileSystem.getSpec().readOnly() ? "" : ", and objects can be written, read and deleted");
  }

  private static void checkWritable(FileSystem fileSystem, Volume volume) {
    try {
      volume.checkStoreIsWritable(fileSystem.getMetadata().getUid());
    } catch (LarderException e) {
      throw e.reason() == Reason.STORE_DENIED || e.reason() == Reason.ACCESS_DENIED
          ? new LarderException(
              e.reason(), e.getMessage() + "; if it is only to be read, set readOnly")
          : e;
    }
  }
}

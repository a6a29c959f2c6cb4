package io.larder.operator.common;

import static java.util.Objects.requireNonNull;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import com.github.benmanes.caffeine.cache.RemovalCause;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.backend.Backend;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.VolumeBackend;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import java.time.Duration;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Keeps each FileSystem's connections to Redis and its object store open from one probe to the
 * next. The Secrets are read on every use, and the connections are replaced when they have changed.
 */
public final class BackendConnections {
  /** Each call is tried only once, because the next probe is the retry. */
  private static final Options NO_RETRIES =
      Options.NONE
          .with(Settings.IO_RETRIES, "0")
          .with(Settings.GET_TIMEOUT, "10s")
          .with(Settings.PUT_TIMEOUT, "10s");

  private static final Duration IDLE_TIMEOUT = Duration.ofMinutes(2);

  /** A replaced connection stays open this long, because another thread may still be using it. */
  private static final Duration CLOSE_DELAY = Duration.ofMinutes(1);

  private record Connection(Map<String, String> secretValues, Backend backend) {}

  private final Environment env;
  private final Installation installation;
  private final Cache<String, Connection> byUid;

  BackendConnections(Environment env, Installation installation) {
    this.env = env;
    this.installation = installation;
    this.byUid =
        Caffeine.newBuilder()
            .ticker(env::nanoTime)
            .expireAfterAccess(IDLE_TIMEOUT)
            .executor(Runnable::run)
            .scheduler(
                (_, cleanUp, delay, unit) ->
                    env.after(Duration.ofNanos(unit.toNanos(delay)), cleanUp))
            .removalListener(
                (@Nullable String _, @Nullable Connection connection, RemovalCause _) ->
                    closeLater(requireNonNull(connection).backend()))
            .build();
  }

  private void closeLater(Backend backend) {
    var _ = env.after(CLOSE_DELAY, () -> env.start("close-backend", backend::close));
  }

  /**
   * Returns the FileSystem's bucket or volume. The caller borrows it, and must not close it.
   *
   * @throws LarderException if Redis holds another volume than the one the FileSystem is bound to
   */
  public Backend of(KubernetesClient client, FileSystem fileSystem) {
    Access access = fileSystem.access(client, installation);
    String uid = fileSystem.getMetadata().getUid();
    Connection connection = byUid.getIfPresent(uid);
    if (connection == null
        || !connection.secretValues().equals(access.reveal())
        || hasNewSettings(connection.backend())) {
      connection = new Connection(access.reveal(), Backend.open(env, access, NO_RETRIES));
      byUid.put(uid, connection);
    }
    if (connection.backend() instanceof VolumeBackend(Volume volume)) {
      requireExpectedUuid(fileSystem, volume);
    }
    return connection.backend();
  }

  /** As {@link #of}, for a FileSystem that is known to be a volume. */
  public Volume volumeOf(KubernetesClient client, FileSystem fileSystem) {
    return ((VolumeBackend) of(client, fileSystem)).volume();
  }

  private static boolean hasNewSettings(Backend backend) {
    return backend instanceof VolumeBackend(Volume volume) && volume.hasNewSettings();
  }

  private static void requireExpectedUuid(FileSystem fileSystem, Volume volume) {
    Optional<String> other = fileSystem.uuid().filter(uuid -> !uuid.equals(volume.uuid()));
    if (other.isPresent()) {
      throw new LarderException(
          Reason.WRONG_VOLUME,
          "Redis at "
              + volume.metaUrl()
              + " holds the volume "
              + volume.uuid()
              + " in place of "
              + other.get()
              + "; if that is meant, set spec.uuid");
    }
  }
}

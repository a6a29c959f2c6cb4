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

/** Keeps each FileSystem's connections from one reconciliation to the next. */
public final class BackendConnections {
  /** One attempt each: the next reconciliation is the retry. */
  private static final Options NO_RETRIES =
      Options.NONE
          .with(Settings.IO_RETRIES, "0")
          .with(Settings.GET_TIMEOUT, "10s")
          .with(Settings.PUT_TIMEOUT, "10s");

  private static final Duration KEEP_UNUSED = Duration.ofMinutes(2);

  /** Another reconciliation may still be using one that is replaced. */
  private static final Duration CLOSE_AFTER = Duration.ofMinutes(1);

  private record Open(Map<String, String> keys, Backend backend) {}

  private final Environment env;
  private final Installation installation;
  private final Cache<String, Open> byUid;

  BackendConnections(Environment env, Installation installation) {
    this.env = env;
    this.installation = installation;
    this.byUid =
        Caffeine.newBuilder()
            .ticker(env::nanoTime)
            .expireAfterAccess(KEEP_UNUSED)
            .executor(Runnable::run)
            .scheduler(
                (_, cleanUp, delay, unit) ->
                    env.after(Duration.ofNanos(unit.toNanos(delay)), cleanUp))
            .removalListener(
                (@Nullable String _, @Nullable Open open, RemovalCause _) ->
                    closeLater(requireNonNull(open).backend()))
            .build();
  }

  private void closeLater(Backend backend) {
    var _ = env.after(CLOSE_AFTER, () -> env.start("close-backend", backend::close));
  }

  /**
   * Lends the bucket, or the volume that Redis holds now unless that is another than the
   * FileSystem's.
   */
  public Backend of(KubernetesClient client, FileSystem fileSystem) {
    Access access = fileSystem.access(client, installation);
    String uid = fileSystem.getMetadata().getUid();
    Open open = byUid.getIfPresent(uid);
    if (open == null || !open.keys().equals(access.reveal()) || hasNewSettings(open.backend())) {
      open = new Open(access.reveal(), Backend.open(env, access, NO_RETRIES));
      byUid.put(uid, open);
    }
    if (open.backend() instanceof VolumeBackend(Volume volume)) {
      requireOwn(fileSystem, volume);
    }
    return open.backend();
  }

  /** As {@link #of}, for one that is no bucket. */
  public Volume volumeOf(KubernetesClient client, FileSystem fileSystem) {
    return ((VolumeBackend) of(client, fileSystem)).volume();
  }

  private static boolean hasNewSettings(Backend backend) {
    return backend instanceof VolumeBackend(Volume volume) && volume.hasNewSettings();
  }

  private static void requireOwn(FileSystem fileSystem, Volume volume) {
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

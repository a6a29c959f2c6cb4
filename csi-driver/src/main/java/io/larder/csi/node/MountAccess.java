package io.larder.csi.node;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElseGet;

import io.larder.backend.volume.Volume;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.BackendHealth;
import io.larder.config.Access;
import io.larder.config.Credentials;
import io.larder.config.MonitorSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.csi.mountpod.MountSpec;
import io.larder.csi.volume.ResourceLookup;
import io.larder.handover.MountAssignment;
import io.larder.vfs.PathWalk;
import io.larder.vfs.model.Usage;
import io.larder.vfs.spi.MetadataReader;
import java.time.Duration;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * How one mount reaches its volume: by the Secret as it is now, or as it last was if it cannot be
 * read.
 */
final class MountAccess implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(MountAccess.class);
  private static final Options NO_RETRIES = Options.NONE.with(Settings.IO_RETRIES, "0");

  private static final Duration API_TIMEOUT = Duration.ofSeconds(3);

  private final Environment env;
  private final MountSpec spec;
  private final NodeSettings node;
  private final ResourceLookup resources;
  private final Object usageLock = new Object();
  private volatile @Nullable Credentials credentials;
  private volatile Optional<String> volumeUuid = Optional.empty();
  private @Nullable Volume volume;

  MountAccess(
      Environment env,
      MountSpec spec,
      NodeSettings node,
      ResourceLookup resources,
      @Nullable Access access) {
    this.env = env;
    this.spec = spec;
    this.node = node;
    this.resources = resources;
    this.credentials = access == null ? null : new Credentials(env, access);
  }

  /** A server that has crashed waits for this, and so must not wait for the API server. */
  private Credentials renewed() {
    Credentials known = credentials;
    try {
      if (known == null) {
        return fetch();
      } else if (env.within(API_TIMEOUT, this::fetch).isEmpty()) {
        LOG.warn("using the last known credentials, as the API server does not answer");
      }
    } catch (RuntimeException e) {
      if (known == null) {
        throw LarderException.system(
            "read the credentials of " + spec.namespace() + "/" + spec.fileSystem(), e);
      }
      LOG.warn("using the last known credentials: {}", LarderException.describe(e));
    }
    return requireNonNull(known);
  }

  private Credentials fetch() {
    FileSystem fileSystem = resources.fileSystem(spec.namespace(), spec.fileSystem());
    Access fresh = fileSystem.access(resources.client(), resources.installation());
    synchronized (this) {
      Credentials current = requireNonNullElseGet(credentials, () -> new Credentials(env, fresh));
      current.replace(fresh);
      credentials = current;
      volumeUuid = fileSystem.uuid();
      return current;
    }
  }

  /** Empty until the FileSystem has been seen with one. */
  Optional<String> volumeUuid() {
    return volumeUuid;
  }

  MountAssignment nextAssignment() {
    Options defaults =
        Options.NONE.with(Settings.FREE_SPACE_RATIO, node.installation().pods().freeSpaceRatio());
    return new MountAssignment(
        renewed().current().with(node.installation().consentFor(spec.namespace())),
        defaults
            .overriddenBy(spec.mountOptions())
            .with(MonitorSettings.METRICS, ":" + Installation.HTTP_PORT),
        node.nodeName() + ":" + spec.mountOptions().get(Settings.SUBDIR));
  }

  /**
   * Of this directory, or else of the whole mount. Redis is asked and not the mount: a thread that
   * waits in the mount would keep a killed plugin, and the connection that it holds, alive.
   */
  Usage usage(Optional<Long> directory) {
    synchronized (usageLock) {
      if (volume == null) {
        Credentials current = renewed();
        if (current.current().isBucket()) {
          return Usage.UNKNOWN;
        }
        volume = Volume.open(env, current, NO_RETRIES, new BackendHealth(env), false);
      }
      MetadataReader source = volume.source();
      return source.usage(
          directory.orElseGet(
              () -> PathWalk.directory(source, spec.mountOptions().get(Settings.SUBDIR))));
    }
  }

  @Override
  public void close() {
    synchronized (usageLock) {
      if (volume != null) {
        volume.close();
      }
    }
  }
}

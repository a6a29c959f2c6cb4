package io.larder.csi.node;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElseGet;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.seal.SealedImages;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.BackendHealth;
import io.larder.config.Access;
import io.larder.config.Credentials;
import io.larder.config.MonitorSettings;
import io.larder.config.Options;
import io.larder.config.SealedSettings;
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
 * Supplies one mount's credentials, and reads its usage from the back end. The credentials come
 * from the FileSystem's Secret. If that cannot be read, the last known ones are used.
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

  /**
   * Reads the credentials again. A server that restarts after a crash is waiting for them, so if
   * there are earlier credentials, the API server gets only a short time to respond.
   */
  private Credentials refreshCredentials() {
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

  /** The volume's UUID, which is empty until it has been read from the FileSystem. */
  Optional<String> volumeUuid() {
    return volumeUuid;
  }

  MountAssignment nextAssignment() {
    Options defaults =
        Options.NONE.with(Settings.FREE_SPACE_RATIO, node.installation().pods().freeSpaceRatio());
    return new MountAssignment(
        refreshCredentials().current().with(node.installation().consentFor(spec.namespace())),
        defaults
            .overriddenBy(spec.mountOptions())
            .with(MonitorSettings.METRICS, ":" + Installation.HTTP_PORT),
        node.nodeName() + ":" + spec.mountOptions().get(Settings.SUBDIR));
  }

  /**
   * Returns the usage of the directory with this inode, or of the whole mount if none is given. It
   * asks the metadata engine and not the mount. A thread that blocked in the mount would keep a
   * killed plugin alive, along with the FUSE connection that the plugin holds.
   */
  Usage usage(Optional<Long> directory) {
    synchronized (usageLock) {
      if (volume == null) {
        Credentials current = refreshCredentials();
        if (current.current().isBucket()) {
          return Usage.UNKNOWN;
        }
        volume = Volume.open(env, current, NO_RETRIES, new BackendHealth(env), false);
      }
      if (SealedSettings.isSealed(spec.mountOptions())) {
        return usageOfImage(volume);
      }
      MetadataReader reader = volume.metadataReader();
      return reader.usage(
          directory.orElseGet(
              () -> PathWalk.directory(reader, spec.mountOptions().get(Settings.SUBDIR))));
    }
  }

  /**
   * A Dataset is always full. Its usage is that of the whole image, whichever directory is shown.
   */
  private Usage usageOfImage(Volume opened) {
    return new SealedImages(env, opened, NO_RETRIES)
        .find(spec.mountOptions().get(SealedSettings.SEALED))
        .map(SealedImages.Image::manifest)
        .map(image -> new Usage(image.bytes(), image.bytes(), image.files(), image.files()))
        .orElse(Usage.UNKNOWN);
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

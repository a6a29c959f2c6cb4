package io.larder.csi.node;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.check.PathFinder;
import io.larder.backend.volume.claim.ClaimDirectories;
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
import io.larder.crds.Installation;
import io.larder.csi.mountpod.MountSpec;
import io.larder.handover.MountAssignment;
import io.larder.handover.MountStatus;
import io.larder.vfs.PathWalk;
import io.larder.vfs.model.Usage;
import io.larder.vfs.spi.MetadataReader;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** Supplies one mount's servers with credentials, and reads its usage from the back end. */
final class MountAccess implements AutoCloseable {
  private static final Options NO_RETRIES = Options.NONE.with(Settings.IO_RETRIES, "0");

  private final Environment env;
  private final MountSpec spec;
  private final NodeSettings node;
  private final CredentialSource source;
  private final Object usageLock = new Object();
  private @Nullable Volume volume;

  /** What {@link #renewal} has last returned, and to which servers. */
  private @Nullable Access renewed;

  private List<Long> renewedServers = List.of();

  MountAccess(Environment env, MountSpec spec, NodeSettings node, CredentialSource source) {
    this.env = env;
    this.spec = spec;
    this.node = node;
    this.source = source;
  }

  CredentialSource source() {
    return source;
  }

  boolean hasOwnIdentity() {
    return source.known().filter(known -> known.current().storeOptions().hasIdentity()).isPresent();
  }

  /** The assignment for a new server with these options, with the Secret as it is now. */
  MountAssignment nextAssignment(MountSpec next) {
    return assignmentWith(source.readOrKnown().current(), next);
  }

  /** What such a server would report, by the Secret as it was last read. */
  Optional<MountAssignment.Revision> revisionOf(MountSpec next) {
    return source.known().map(known -> assignmentWith(known.current(), next).revision());
  }

  /** The assignment to send to the running servers, if they may not have its credentials yet. */
  Optional<MountAssignment> renewal(MountStatus status) {
    source.renewIfDue(status.degradedReason());
    Access current = source.known().map(Credentials::current).orElse(null);
    List<Long> servers = status.servers().stream().map(MountStatus.Server::id).toList();
    // A message to a server that has stopped reading is dropped, so a degraded one gets it again.
    if (current == null
        || (current.equals(renewed)
            && servers.equals(renewedServers)
            && status.degradedReason().isEmpty())) {
      return Optional.empty();
    }
    renewed = current;
    renewedServers = servers;
    return Optional.of(assignmentWith(current, spec));
  }

  private MountAssignment assignmentWith(Access access, MountSpec next) {
    Options defaults =
        Options.NONE.with(Settings.FREE_SPACE_RATIO, node.installation().pods().freeSpaceRatio());
    return new MountAssignment(
        access.with(node.installation().consentFor(spec.namespace())),
        defaults
            .overriddenBy(next.mountOptions())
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
      Volume opened = openVolume().orElse(null);
      if (opened == null) {
        return Usage.UNKNOWN;
      } else if (SealedSettings.isSealed(spec.mountOptions())) {
        return usageOfImage(opened);
      }
      MetadataReader reader = opened.metadataReader();
      return reader.usage(
          directory.orElseGet(
              () -> PathWalk.directory(reader, spec.mountOptions().get(Settings.SUBDIR))));
    }
  }

  /** Finds a directory of a volume. It returns empty if it cannot, as while Redis is down. */
  Optional<String> pathOf(long directory) {
    Credentials known = source.known().orElse(null);
    if (known == null) {
      return Optional.empty();
    }
    try (Volume opened = Volume.open(env, known, NO_RETRIES, new BackendHealth(env), false)) {
      return new PathFinder(opened.metadata()).pathsOf(directory).stream().findFirst();
    } catch (LarderException e) {
      return Optional.empty();
    }
  }

  /** Whether the directory with this inode has this owner tag, which a mount does not show. */
  boolean hasClaimDirectory(long inode, String ownerTag) {
    synchronized (usageLock) {
      Volume opened = openVolume().orElse(null);
      if (opened != null && new ClaimDirectories(env, opened).find(inode, ownerTag).isPresent()) {
        return true;
      } else if (opened != null) {
        var _ =
            opened.engine().settings().read(); // An empty database says nothing about the claim.
      }
      return false;
    }
  }

  /** Returns empty for a bucket. The caller holds the lock. */
  private Optional<Volume> openVolume() {
    if (volume == null) {
      Credentials current = source.known().orElseGet(source::readOrKnown);
      if (!current.current().isBucket()) {
        volume = Volume.open(env, current, NO_RETRIES, new BackendHealth(env), false);
      }
    }
    return Optional.ofNullable(volume);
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

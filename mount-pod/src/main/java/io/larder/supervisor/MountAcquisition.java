package io.larder.supervisor;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.handover.FdStoreClient;
import io.larder.handover.MountDescriptors;
import io.larder.handover.ServerReport;
import io.larder.os.Mounts;
import io.larder.os.Posix;
import io.larder.os.UserMounts;
import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Obtains the mount for a new supervisor: it either mounts a new file system, or takes over the
 * live mount from the supervisor that holds it.
 */
final class MountAcquisition {
  private static final Logger LOG = LoggerFactory.getLogger(MountAcquisition.class);
  private static final Duration PREDECESSOR_TIMEOUT = Duration.ofSeconds(30);

  private final Environment env;
  private final SocketDirectory socketDirectory;
  private final @Nullable MountDescriptors descriptors;
  private final @Nullable FdStoreClient predecessor;

  /** Held until a take-over is complete. It is null for a new mount. */
  private final @Nullable FileChannel takeOverLock;

  private MountAcquisition(
      Environment env,
      SocketDirectory socketDirectory,
      @Nullable MountDescriptors descriptors,
      @Nullable FdStoreClient predecessor,
      @Nullable FileChannel takeOverLock) {
    this.env = env;
    this.socketDirectory = socketDirectory;
    this.descriptors = descriptors;
    this.predecessor = predecessor;
    this.takeOverLock = takeOverLock;
  }

  static MountAcquisition of(Environment env, Path mountPoint, Options options) {
    if (Mounts.isLarderMount(mountPoint)) {
      if (!Mounts.isDead(mountPoint)) {
        return takeOver(env, mountPoint);
      }
      LOG.warn("replacing the dead mount at {}", mountPoint);
      SocketDirectory.find(mountPoint).ifPresent(SocketDirectory::delete);
      Mounts.detach(mountPoint);
    }
    boolean readOnly = options.get(Settings.READ_ONLY);
    MountDescriptors descriptors =
        Posix.uid() == 0
            ? MountDescriptors.mount(mountPoint, readOnly)
            : MountDescriptors.ofNew(
                UserMounts.mountFuse(mountPoint, readOnly, options.get(Settings.ALLOW_OTHER)));
    try {
      return new MountAcquisition(env, SocketDirectory.create(mountPoint), descriptors, null, null);
    } catch (LarderException e) {
      Mounts.abort(mountPoint);
      throw e;
    }
  }

  private static MountAcquisition takeOver(Environment env, Path mountPoint) {
    SocketDirectory socketDirectory =
        SocketDirectory.find(mountPoint)
            .orElseThrow(
                () ->
                    new LarderException(
                        Reason.SYSTEM,
                        mountPoint
                            + " is a Larder mount that cannot be taken over, as it has fuse=jnr or"
                            + " was made in another container; run 'larder umount' on it first"));
    FileChannel takeOverLock = socketDirectory.lock();
    Optional<FdStoreClient> predecessor =
        env.within(
                PREDECESSOR_TIMEOUT,
                () -> FdStoreClient.connectAsSuccessor(env, socketDirectory.socket()))
            .orElseThrow(
                () ->
                    new LarderException(
                        Reason.SYSTEM, "the supervisor of " + mountPoint + " does not answer"));
    // If the previous supervisor has died, its server returns the descriptors to whoever listens
    // on its socket next.
    return new MountAcquisition(
        env,
        socketDirectory,
        predecessor.map(FdStoreClient::descriptors).orElse(null),
        predecessor.orElse(null),
        takeOverLock);
  }

  SocketDirectory socketDirectory() {
    return socketDirectory;
  }

  boolean isNewMount() {
    return takeOverLock == null;
  }

  /** The socket on which the new supervisor should listen. */
  Path socket() {
    return predecessor == null ? socketDirectory.socket() : socketDirectory.nextSocket();
  }

  /**
   * The mount's descriptors, which the caller must close. Null if a server has yet to return them.
   */
  @Nullable MountDescriptors descriptors() {
    return descriptors;
  }

  /**
   * Reports to the previous supervisor that our server is prepared, so that it dismisses its own.
   */
  void requestHandOver() {
    if (predecessor != null) {
      predecessor.reportPhase(ServerReport.Phase.PREPARED, "");
    }
  }

  /**
   * Reports that our server is serving, waits for the previous supervisor to disconnect, and
   * releases the lock.
   */
  void complete() {
    try (FileChannel _ = takeOverLock) {
      if (predecessor != null) {
        predecessor.reportPhase(ServerReport.Phase.SERVING, "");
        env.within(PREDECESSOR_TIMEOUT, predecessor::awaitDisconnect)
            .ifPresent(_ -> predecessor.close());
      }
    } catch (IOException e) {
      throw LarderException.system("unlock " + socketDirectory.directory(), e);
    }
  }
}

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

/** How a supervisor comes by its mount: it makes one, or asks for the one that is there. */
final class MountAcquisition {
  private static final Logger LOG = LoggerFactory.getLogger(MountAcquisition.class);
  private static final Duration PREDECESSOR_TIMEOUT = Duration.ofSeconds(30);

  private final Environment env;
  private final SocketDirectory place;
  private final @Nullable MountDescriptors handle;
  private final @Nullable FdStoreClient predecessor;
  private final @Nullable FileChannel turn;

  private MountAcquisition(
      Environment env,
      SocketDirectory place,
      @Nullable MountDescriptors handle,
      @Nullable FdStoreClient predecessor,
      @Nullable FileChannel turn) {
    this.env = env;
    this.place = place;
    this.handle = handle;
    this.predecessor = predecessor;
    this.turn = turn;
  }

  static MountAcquisition of(Environment env, Path mountPoint, Options options) {
    if (Mounts.isLarderMount(mountPoint)) {
      if (!Mounts.isDead(mountPoint)) {
        return ofLive(env, mountPoint);
      }
      LOG.warn("replacing the dead mount at {}", mountPoint);
      SocketDirectory.find(mountPoint).ifPresent(SocketDirectory::delete);
      Mounts.detach(mountPoint);
    }
    boolean readOnly = options.get(Settings.READ_ONLY);
    MountDescriptors handle =
        Posix.uid() == 0
            ? MountDescriptors.mount(mountPoint, readOnly)
            : MountDescriptors.ofNew(
                UserMounts.mountFuse(mountPoint, readOnly, options.get(Settings.ALLOW_OTHER)));
    try {
      return new MountAcquisition(env, SocketDirectory.create(mountPoint), handle, null, null);
    } catch (LarderException e) {
      Mounts.abort(mountPoint);
      throw e;
    }
  }

  private static MountAcquisition ofLive(Environment env, Path mountPoint) {
    SocketDirectory place =
        SocketDirectory.find(mountPoint)
            .orElseThrow(
                () ->
                    new LarderException(
                        Reason.SYSTEM,
                        mountPoint
                            + " is a Larder mount that cannot be taken over, as it has fuse=jnr or"
                            + " was made in another container; run 'larder umount' on it first"));
    FileChannel turn = place.lock();
    Optional<FdStoreClient> predecessor =
        env.within(PREDECESSOR_TIMEOUT, () -> FdStoreClient.succeed(env, place.socket()))
            .orElseThrow(
                () ->
                    new LarderException(
                        Reason.SYSTEM, "the supervisor of " + mountPoint + " does not answer"));
    // If that has died, its server brings the descriptors to whoever listens in its place.
    return new MountAcquisition(
        env,
        place,
        predecessor.map(FdStoreClient::handle).orElse(null),
        predecessor.orElse(null),
        turn);
  }

  SocketDirectory place() {
    return place;
  }

  boolean isFresh() {
    return turn == null;
  }

  /** Where to listen. */
  Path socket() {
    return predecessor == null ? place.socket() : place.nextSocket();
  }

  /** It is the caller's. */
  @Nullable MountDescriptors handle() {
    return handle;
  }

  void askToMakeWay() {
    if (predecessor != null) {
      predecessor.enter(ServerReport.Phase.PREPARED, "");
    }
  }

  /** Our server serves. */
  void complete() {
    try (FileChannel _ = turn) {
      if (predecessor != null) {
        predecessor.enter(ServerReport.Phase.SERVING, "");
        env.within(PREDECESSOR_TIMEOUT, predecessor::awaitEnd).ifPresent(_ -> predecessor.close());
      }
    } catch (IOException e) {
      throw LarderException.system("unlock " + place.directory(), e);
    }
  }
}

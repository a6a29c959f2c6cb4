package io.larder.mount;

import io.larder.base.Environment;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.handover.KeeperLink;
import io.larder.handover.MountHandle;
import io.larder.handover.Report;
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
final class Claim {
  private static final Logger LOG = LoggerFactory.getLogger(Claim.class);
  private static final Duration PREDECESSOR_TIMEOUT = Duration.ofSeconds(30);

  private final Environment env;
  private final Rendezvous place;
  private final @Nullable MountHandle handle;
  private final @Nullable KeeperLink predecessor;
  private final @Nullable FileChannel turn;

  private Claim(
      Environment env,
      Rendezvous place,
      @Nullable MountHandle handle,
      @Nullable KeeperLink predecessor,
      @Nullable FileChannel turn) {
    this.env = env;
    this.place = place;
    this.handle = handle;
    this.predecessor = predecessor;
    this.turn = turn;
  }

  static Claim of(Environment env, Path mountPoint, Options options) {
    if (Mounts.isLarderMount(mountPoint)) {
      if (!Mounts.isDead(mountPoint)) {
        return ofLive(env, mountPoint);
      }
      LOG.warn("replacing the dead mount at {}", mountPoint);
      Rendezvous.find(mountPoint).ifPresent(Rendezvous::delete);
      Mounts.detach(mountPoint);
    }
    boolean readOnly = options.get(Settings.READ_ONLY);
    MountHandle handle =
        Posix.uid() == 0
            ? MountHandle.mount(mountPoint, readOnly)
            : MountHandle.ofNew(
                UserMounts.mountFuse(mountPoint, readOnly, options.get(Settings.ALLOW_OTHER)));
    try {
      return new Claim(env, Rendezvous.create(mountPoint), handle, null, null);
    } catch (LarderException e) {
      Mounts.abort(mountPoint);
      throw e;
    }
  }

  private static Claim ofLive(Environment env, Path mountPoint) {
    Rendezvous place =
        Rendezvous.find(mountPoint)
            .orElseThrow(
                () ->
                    new LarderException(
                        Reason.SYSTEM,
                        mountPoint
                            + " is a Larder mount that cannot be taken over, as it has fuse=jnr or"
                            + " was made in another container; run 'larder umount' on it first"));
    FileChannel turn = place.lock();
    Optional<KeeperLink> predecessor =
        env.within(PREDECESSOR_TIMEOUT, () -> KeeperLink.succeed(env, place.socket()))
            .orElseThrow(
                () ->
                    new LarderException(
                        Reason.SYSTEM, "the supervisor of " + mountPoint + " does not answer"));
    // If that has died, its server brings the descriptors to whoever listens in its place.
    return new Claim(
        env,
        place,
        predecessor.map(KeeperLink::handle).orElse(null),
        predecessor.orElse(null),
        turn);
  }

  Rendezvous place() {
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
  @Nullable MountHandle handle() {
    return handle;
  }

  void askToMakeWay() {
    if (predecessor != null) {
      predecessor.enter(Report.Phase.PREPARED, "");
    }
  }

  /** Our server serves. */
  void complete() {
    try (FileChannel _ = turn) {
      if (predecessor != null) {
        predecessor.enter(Report.Phase.SERVING, "");
        env.within(PREDECESSOR_TIMEOUT, predecessor::awaitEnd).ifPresent(_ -> predecessor.close());
      }
    } catch (IOException e) {
      throw LarderException.system("unlock " + place.directory(), e);
    }
  }
}

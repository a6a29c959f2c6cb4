package io.larder.supervisor;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.handover.FdStore;
import io.larder.handover.MountAssignment;
import io.larder.handover.MountStatus;
import io.larder.handover.ServerReport;
import io.larder.os.Mounts;
import io.larder.os.Posix;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.Semaphore;
import java.util.function.Consumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Holds a mount's connection to the kernel, and keeps a server running on it. Callers only wait
 * while one server replaces another. If none can start in time, the mount ends and they get errors.
 *
 * <p>It may take a live mount over from another supervisor, which goes on until our server serves,
 * and starts its own again if ours fails.
 */
public final class Supervisor {
  private static final Logger LOG = LoggerFactory.getLogger(Supervisor.class);
  private static final Duration RESTART_PAUSE = Duration.ofSeconds(1);
  private static final Duration POLL = Duration.ofMillis(500);

  /** Beyond an outage, for a server to store what it was given. */
  private static final Duration STOP_TIMEOUT = Duration.ofMinutes(5);

  private final Environment env;
  private final Path mountPoint;
  private final Options options;
  private final SocketDirectory place;
  private final Semaphore changes = new Semaphore(0);
  private final FdStore keeper;
  private final ServerProcesses servers;

  /** Whether the mount is ours to end. */
  private volatile boolean owns;

  private boolean stopped;

  private Supervisor(
      Environment env, Path mountPoint, MountAssignment assignment, MountAcquisition claim) {
    this.env = env;
    this.mountPoint = mountPoint;
    this.options = assignment.options();
    this.place = claim.place();
    this.owns = claim.isFresh();
    this.keeper =
        new FdStore(
            env, claim.socket(), claim.handle(), options, () -> assignment, changes::release);
    this.servers = new ServerProcesses(env, options, changes::release);
  }

  /**
   * Returns once the file system is unmounted, by anybody or for a signal to this process, or
   * another supervisor has taken it over. {@code whenReady} hears why the mount is read-only
   * against the options, or gets empty text.
   */
  public static void run(
      Environment env, Path mountPoint, MountAssignment assignment, Consumer<String> whenReady) {
    MountAcquisition claim = MountAcquisition.of(env, mountPoint, assignment.options());
    var supervisor = new Supervisor(env, mountPoint, assignment, claim);
    Runtime.getRuntime()
        .addShutdownHook(
            new Thread(
                () -> {
                  if (supervisor.stop()) {
                    Runtime.getRuntime()
                        .halt(0); // A signal is the usual way to end a mount in the foreground.
                  }
                }));
    try {
      Process first = supervisor.servers.spawn(claim.socket());
      String readOnlyBecause = supervisor.awaitFirst(first, claim).report().detail();
      // Other users cannot change a mount. Its server refuses each write all the same.
      if (claim.isFresh() && !readOnlyBecause.isEmpty() && Posix.uid() == 0) {
        Mounts.makeReadOnly(mountPoint);
      }
      LOG.info(MountPoints.readiness(mountPoint, readOnlyBecause));
      whenReady.accept(readOnlyBecause);
      supervisor.keepServed(first);
    } finally {
      supervisor.stop();
    }
  }

  private MountStatus awaitChange() {
    if (env.acquire(changes, 1, POLL)) {
      changes.drainPermits();
    }
    MountStatus status = keeper.status();
    servers.killFrozen(status);
    return status;
  }

  private MountStatus.Server awaitFirst(Process child, MountAcquisition claim) {
    long deadline = env.nanoTime() + options.get(Settings.RESTART_TIMEOUT).toNanos();
    while (true) {
      boolean alive = child.isAlive(); // One that has ended may have left its last report unread.
      MountStatus status = awaitChange();
      Optional<MountStatus.Server> serving = status.serving();
      if (serving.flatMap(servers::processOf).isPresent()) {
        if (!owns) {
          keeper.takeSocketName();
          owns = true;
          claim.complete();
        }
        return serving.get();
      } else if (status.failure().isPresent()) {
        throw new LarderException(Reason.SYSTEM, status.failure().get());
      } else if (!alive) {
        env.sleep(POLL);
        throw new LarderException(
            Reason.SYSTEM,
            keeper
                .status()
                .failure()
                .orElse("the server ended with code " + child.exitValue() + " as it started"));
      } else if (!owns && env.nanoTime() - deadline > 0) {
        throw new LarderException(
            Reason.SYSTEM, "the mount's server did not make way within restart-timeout");
      } else if (status.find(ServerReport.Role.SERVER, ServerReport.Phase.PREPARED).isPresent()) {
        claim.askToMakeWay();
        serving.ifPresent(keeper::dismiss);
      }
    }
  }

  private void keepServed(Process first) {
    Process newest = first;
    boolean newestServed = true;
    while (!isStopped()) {
      MountStatus status = awaitChange();
      Optional<MountStatus.Server> serving = status.serving();
      boolean newestServes = serving.flatMap(servers::processOf).equals(Optional.of(newest));
      newestServed |= newestServes;
      boolean needsRelief =
          serving
              .filter(server -> server.report().isLeaving() || servers.processOf(server).isEmpty())
              .isPresent();
      if (status.find(ServerReport.Role.SUCCESSOR, ServerReport.Phase.SERVING).isPresent()) {
        LOG.info("another supervisor has taken over {}", mountPoint);
        owns = false;
        return;
      } else if (status
          .find(ServerReport.Role.SUCCESSOR, ServerReport.Phase.PREPARED)
          .filter(successor -> !successor.isFrozen())
          .isPresent()) {
        status.servers().stream()
            .filter(server -> server.report().role() == ServerReport.Role.SERVER)
            .forEach(keeper::dismiss);
      } else if (status.hold() == MountStatus.Hold.UNMOUNTED
          && !newest.isAlive()
          && newest.exitValue() == 0) {
        return;
      } else if (status.isOverdue()) {
        throw new LarderException(
            Reason.SYSTEM,
            "ending the mount "
                + mountPoint
                + ", as no server has started in time"
                + status.failure().or(status::trouble).map(why -> ": " + why).orElse(""));
      } else if (!newest.isAlive() || (newestServes && needsRelief)) {
        if (!newestServed) {
          LOG.warn(
              "the new server did not start: {}",
              status.failure().orElse("it ended with code " + newest.exitValue()));
          env.sleep(status.failure().isPresent() ? RESTART_PAUSE : Duration.ZERO);
        } else if (!newest.isAlive()) {
          LOG.warn(
              "the server of {} ended with code {}; starting another",
              mountPoint,
              newest.exitValue());
        }
        try {
          newest = servers.spawn(keeper.socket());
          newestServed = false;
        } catch (LarderException e) {
          LOG.warn(e.getMessage()); // As when memory is still short after the last one was killed.
          env.sleep(RESTART_PAUSE);
        }
      } else if (needsRelief
          && status.find(ServerReport.Role.SERVER, ServerReport.Phase.PREPARED).isPresent()) {
        serving.ifPresent(keeper::dismiss);
      }
    }
  }

  private synchronized boolean isStopped() {
    return stopped;
  }

  /** Returns whether this call was the one that stopped the mount. */
  private synchronized boolean stop() {
    if (stopped) {
      return false;
    }
    stopped = true;
    MountStatus status = keeper.status();
    // Once it is unmounted, the path and even the device may be another mount's.
    if (owns && status.hold() == MountStatus.Hold.HELD && place.isMountedAt(mountPoint)) {
      Mounts.abort(mountPoint);
    }
    keeper.close();
    // One with staged blocks takes as long as it needs.
    servers.stop(
        owns ? status.serving() : Optional.empty(),
        options.get(Settings.WRITEBACK)
            ? null
            : options.get(Settings.OUTAGE_TIMEOUT).plus(STOP_TIMEOUT));
    if (owns) {
      place.delete();
    }
    return true;
  }
}

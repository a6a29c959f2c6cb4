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
import io.larder.os.Descriptor;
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
 * The process that runs a mount's FD store on a host, and keeps a server running on the mount.
 * While one server replaces another, calls on the mount wait but do not fail. If no server starts
 * in time, the supervisor ends the mount, and the calls fail.
 *
 * <p>A supervisor can take a live mount over from another supervisor. The previous one stays until
 * the new one's server is serving, and restarts its own server if that one fails.
 */
public final class Supervisor {
  private static final Logger LOG = LoggerFactory.getLogger(Supervisor.class);
  private static final Duration RESTART_PAUSE = Duration.ofSeconds(1);
  private static final Duration POLL = Duration.ofMillis(500);

  /**
   * How long a stopping server gets to store the writes that it has accepted, on top of the outage
   * timeout.
   */
  private static final Duration STOP_TIMEOUT = Duration.ofMinutes(5);

  private final Environment env;

  private final Options options;
  private final SocketDirectory socketDirectory;
  private final Semaphore changes = new Semaphore(0);
  private final FdStore fdStore;
  private final ServerProcesses servers;

  /** Whether this supervisor owns the mount, and so must unmount it when it stops. */
  private volatile boolean ownsMount;

  /** Where the FUSE mount is. It moves if the kernel mounts a sealed image in its place. */
  private volatile Path mountPoint;

  private volatile Optional<KernelMount> kernelMount = Optional.empty();

  private boolean stopped;

  private Supervisor(
      Environment env, Path mountPoint, MountAssignment assignment, MountAcquisition acquisition) {
    this.env = env;
    this.mountPoint = mountPoint;
    this.options = assignment.options();
    this.socketDirectory = acquisition.socketDirectory();
    this.ownsMount = acquisition.isNewMount();
    this.fdStore =
        new FdStore(
            env,
            acquisition.socket(),
            acquisition.descriptors(),
            options,
            () -> assignment,
            changes::release);
    this.servers = new ServerProcesses(env, options, changes::release);
  }

  /**
   * Supervises a mount until it is unmounted, this process gets a signal, or another supervisor
   * takes it over.
   *
   * @param onReady gets the reason why the mount is read-only although its options allow writes, or
   *     an empty string
   */
  public static void run(
      Environment env, Path mountPoint, MountAssignment assignment, Consumer<String> onReady) {
    Optional<KernelMount> inherited = KernelMount.at(mountPoint);
    Path fuseMountPoint = inherited.map(KernelMount::fuseMountPoint).orElse(mountPoint);
    if (inherited.isPresent() && Mounts.isDead(fuseMountPoint)) {
      throw new LarderException(
          Reason.SYSTEM,
          "the kernel serves "
              + mountPoint
              + ", but its Larder has ended; run 'larder umount' on it first");
    }
    MountAcquisition acquisition = MountAcquisition.of(env, fuseMountPoint, assignment.options());
    var supervisor = new Supervisor(env, fuseMountPoint, assignment, acquisition);
    supervisor.kernelMount = inherited;
    Runtime.getRuntime()
        .addShutdownHook(
            new Thread(
                () -> {
                  if (supervisor.stop()) {
                    Runtime.getRuntime()
                        // A signal is the usual way to end a foreground mount, so it is no
                        // error.
                        .halt(0);
                  }
                }));
    try {
      Process first = supervisor.servers.spawn(acquisition.socket());
      String readOnlyBecause = supervisor.awaitFirstServer(first, acquisition).report().detail();
      // Only root can remount read-only. For other users, the server still refuses every write.
      if (acquisition.isNewMount() && !readOnlyBecause.isEmpty() && Posix.uid() == 0) {
        Mounts.makeReadOnly(mountPoint);
      }
      if (acquisition.isNewMount() && Posix.uid() == 0) {
        supervisor.mountResidentImage();
      }
      LOG.info(MountPoints.readyMessage(mountPoint, readOnlyBecause));
      onReady.accept(readOnlyBecause);
      supervisor.superviseServers(first);
    } finally {
      supervisor.stop();
    }
  }

  private synchronized void mountResidentImage() {
    try (Descriptor image = fdStore.openImage().orElse(null)) {
      if (image != null) {
        kernelMount =
            KernelMount.replace(mountPoint, socketDirectory, image, options.get(Settings.SUBDIR));
      }
    }
    if (kernelMount.isPresent()) {
      LOG.info("the image is resident, so the kernel serves {} by itself", mountPoint);
      mountPoint = kernelMount.get().fuseMountPoint();
    }
  }

  private MountStatus awaitChange() {
    if (env.acquire(changes, 1, POLL)) {
      changes.drainPermits();
    }
    MountStatus status = fdStore.status();
    servers.killFrozen(status);
    return status;
  }

  /**
   * Waits until this supervisor's first server is serving, and completes a take-over if there is
   * one.
   */
  private MountStatus.Server awaitFirstServer(Process child, MountAcquisition acquisition) {
    long deadline = env.nanoTime() + options.get(Settings.RESTART_TIMEOUT).toNanos();
    while (true) {
      // This is read before the status, because a server that has exited may have sent a last
      // report that says why.
      boolean alive = child.isAlive();
      MountStatus status = awaitChange();
      Optional<MountStatus.Server> serving = status.serving();
      if (serving.flatMap(servers::processOf).isPresent()) {
        if (!ownsMount) {
          fdStore.takeOverSocketName();
          ownsMount = true;
          acquisition.complete();
        }
        return serving.get();
      } else if (status.failure().isPresent()) {
        throw new LarderException(Reason.SYSTEM, status.failure().get());
      } else if (!alive) {
        env.sleep(POLL);
        throw new LarderException(
            Reason.SYSTEM,
            fdStore
                .status()
                .failure()
                .orElse("the server ended with code " + child.exitValue() + " as it started"));
      } else if (!ownsMount && env.nanoTime() - deadline > 0) {
        throw new LarderException(
            Reason.SYSTEM, "the mount's server did not hand over within restart-timeout");
      } else if (status.find(ServerReport.Role.SERVER, ServerReport.Phase.PREPARED).isPresent()) {
        acquisition.requestHandOver();
        serving.ifPresent(fdStore::dismiss);
      }
    }
  }

  /** Replaces servers that exit or ask for it, until the mount ends or is taken over. */
  private void superviseServers(Process first) {
    Process newest = first;
    boolean newestServed = true;
    while (!isStopped()) {
      kernelMount.ifPresent(KernelMount::endIfUnmounted);
      MountStatus status = awaitChange();
      Optional<MountStatus.Server> serving = status.serving();
      boolean newestServes = serving.flatMap(servers::processOf).equals(Optional.of(newest));
      newestServed |= newestServes;
      boolean needsReplacement =
          serving
              .filter(server -> server.report().isLeaving() || servers.processOf(server).isEmpty())
              .isPresent();
      if (status.find(ServerReport.Role.SUCCESSOR, ServerReport.Phase.SERVING).isPresent()) {
        LOG.info("another supervisor has taken over {}", mountPoint);
        ownsMount = false;
        return;
      } else if (status
          .find(ServerReport.Role.SUCCESSOR, ServerReport.Phase.PREPARED)
          .filter(successor -> !successor.isFrozen())
          .isPresent()) {
        status.servers().stream()
            .filter(server -> server.report().role() == ServerReport.Role.SERVER)
            .forEach(fdStore::dismiss);
      } else if (status.descriptorState() == MountStatus.DescriptorState.UNMOUNTED
          && !newest.isAlive()
          && newest.exitValue() == 0) {
        return;
      } else if (status.isOverdue()) {
        throw new LarderException(
            Reason.SYSTEM,
            "ending the mount "
                + mountPoint
                + ", as no server has started in time"
                + status.failure().or(status::degradedReason).map(why -> ": " + why).orElse(""));
      } else if (!newest.isAlive() || (newestServes && needsReplacement)) {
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
          newest = servers.spawn(fdStore.socket());
          newestServed = false;
        } catch (LarderException e) {
          // This happens, for example, when memory is still short after the last server was
          // killed.
          LOG.warn(e.getMessage());
          env.sleep(RESTART_PAUSE);
        }
      } else if (needsReplacement
          && status.find(ServerReport.Role.SERVER, ServerReport.Phase.PREPARED).isPresent()) {
        serving.ifPresent(fdStore::dismiss);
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
    MountStatus status = fdStore.status();
    if (ownsMount) {
      kernelMount.ifPresent(KernelMount::end);
    }
    // After an unmount, the path and even the device number may belong to another mount.
    if (ownsMount
        && status.descriptorState() == MountStatus.DescriptorState.HELD
        && socketDirectory.isMountedAt(mountPoint)) {
      Mounts.abort(mountPoint);
    }
    fdStore.close();
    // With writeback the server may have staged blocks to upload, so it gets as long as it
    // needs.
    servers.stop(
        ownsMount ? status.serving() : Optional.empty(),
        options.get(Settings.WRITEBACK)
            ? null
            : options.get(Settings.OUTAGE_TIMEOUT).plus(STOP_TIMEOUT));
    if (ownsMount) {
      socketDirectory.delete();
    }
    return true;
  }
}

package io.larder.csi.node;

import io.grpc.Context;
import io.grpc.Status;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.csi.mountpod.MountEventKind;
import io.larder.csi.mountpod.MountPodReconciler;
import io.larder.csi.mountpod.MountPods;
import io.larder.csi.mountpod.MountSpec;
import io.larder.csi.mountpod.ServedMount;
import io.larder.handover.MountStatus;
import io.larder.os.MountTable;
import java.io.IOException;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.Semaphore;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Manages one FUSE mount on the node, which workloads share through bind mounts. Its users are
 * counted from the kernel's table of mounts, so a restarted plugin needs no record of them. Each
 * mount is managed by its own thread, so that no mount waits for another.
 */
final class SharedMount {
  private static final Logger LOG = LoggerFactory.getLogger(SharedMount.class);

  /** How long a publish waits for a server. The kubelet gives up on a call after two minutes. */
  private static final Duration SERVER_TIMEOUT = Duration.ofSeconds(45);

  private static final Duration SERVER_POLL = Duration.ofMillis(50);
  private static final Duration RECONCILE_INTERVAL = Duration.ofSeconds(1);

  /**
   * How long an unused mount is kept, so that a pod's replacement or the kubelet's next attempt can
   * reuse it.
   */
  private static final Duration LINGER = Duration.ofSeconds(20);

  private static final Duration LINGER_DURING_DRAIN = Duration.ofSeconds(2);

  /**
   * How often the Secret is read again. Thousands of nodes may be reading it, so the shorter
   * interval below applies only while the back end is failing.
   */
  private static final Duration RENEW_INTERVAL = Duration.ofMinutes(1);

  private static final Duration RENEW_INTERVAL_WHEN_DEGRADED = Duration.ofSeconds(4);

  /**
   * The least time between two events about the same outage. Its cause can change, as when a server
   * comes back and refuses our key.
   */
  private static final Duration DEGRADED_EVENT_INTERVAL = Duration.ofSeconds(10);

  private static final Duration DRAIN_CHECK_INTERVAL = Duration.ofSeconds(10);

  /** The objects that all mounts of a node share. */
  record NodeContext(
      Mounter mounter,
      NodeSettings node,
      MountPods pods,
      MountEvents events,
      Semaphore upgradePermit) {}

  private final Environment env;
  private final Mounter mounter;
  private final MountDirectory directory;
  private final MountSpec spec;
  private final NodeContext context;
  private final MountAccess access;
  private final Semaphore changes = new Semaphore(0);
  private final MountFdStore fdStore;
  private final ImageMounts images;
  private final MountPodReconciler reconciler;

  /** When the mount was last in use or asked for. The linger time counts from then. */
  private long lastNeededNanos;

  private long renewedNanos;
  private long drainCheckDueNanos;
  private long healthReportedNanos;
  private int bindsInProgress;
  private boolean isCordoned;
  private Optional<String> reportedDegradedReason = Optional.empty();

  /** Why the server of an unused mount failed to start. Publishes that are waiting fail with it. */
  private @Nullable String startFailure;

  private volatile boolean ended;

  /**
   * Mounts a new file system or, if {@code isAdopted}, adopts an earlier plugin's mount, whose
   * server will return the descriptors.
   */
  SharedMount(
      Environment env,
      MountDirectory directory,
      MountSpec spec,
      boolean isAdopted,
      MountAccess access,
      NodeContext context) {
    this.env = env;
    this.mounter = context.mounter();
    this.directory = directory;
    this.spec = spec;
    this.context = context;
    this.access = access;
    this.lastNeededNanos = env.nanoTime();
    this.renewedNanos = lastNeededNanos;
    this.drainCheckDueNanos = lastNeededNanos;
    var owner =
        new MountFdStore.Owner(spec.mountOptions(), access::nextAssignment, changes::release);
    this.fdStore = isAdopted ? mounter.adopt(directory, owner) : mounter.mount(directory, owner);
    this.images = new ImageMounts(mounter, directory, fdStore, spec.mountOptions());
    this.reconciler =
        new MountPodReconciler(
            env,
            new ServedMount(directory.name(), directory.socket(), spec),
            fdStore::dismiss,
            context.pods(),
            context.upgradePermit(),
            this::recordEvent);
  }

  boolean serves(MountSpec wanted) {
    return !ended && spec.equals(wanted);
  }

  /**
   * Whether the entry is a bind mount of this mount or of its image, and this mount has not ended.
   */
  boolean isSourceOf(MountTable.Entry bind, MountTable table) {
    return !ended && directory.devices(table).contains(bind.device());
  }

  MountAccess access() {
    return access;
  }

  /** Why calls on the mount are waiting, or empty if it is healthy. */
  Optional<String> degradedReason() {
    MountStatus status = fdStore.status();
    return status.responsiveServer().isPresent()
        ? status.degradedReason()
        : Optional.of("calls wait for a new server" + whyUnserved(status));
  }

  /**
   * Waits for a server, and then makes the bind mount. Returns false if this mount has ended, in
   * which case the caller needs a new one.
   */
  boolean bind(PublishTarget target, Workload workload) {
    if (!awaitServer()) {
      return false;
    }
    try {
      if (target.allowsKernelMount() && bindImage(target, workload)) {
        return true;
      }
      target.bindFrom(env, mounter, directory.mountPoint());
      synchronized (this) {
        directory.addWorkload(workload, mounter.table());
      }
      return true;
    } catch (IOException e) {
      throw LarderException.system("make " + target.target(), e);
    } finally {
      synchronized (this) {
        bindsInProgress--;
      }
    }
  }

  /** Returns false if the pod must read through FUSE instead. */
  private boolean bindImage(PublishTarget target, Workload workload) {
    try {
      if (images.bind(target.target())) {
        context
            .events()
            .record(
                workload,
                MountEventKind.KERNEL_MOUNT,
                "the kernel reads the Dataset from this node's disk");
        return true;
      }
    } catch (IOException | LarderException e) {
      context
          .events()
          .record(
              workload,
              MountEventKind.KERNEL_MOUNT_FAILED,
              "the Dataset is read through FUSE, as the kernel cannot mount it: "
                  + LarderException.describe(e));
    }
    return false;
  }

  /**
   * Waits until a server is serving, and returns false if the mount ends first. On success it
   * increments {@code bindsInProgress}, which keeps the mount alive until the caller decrements it.
   */
  private boolean awaitServer() {
    long deadline = env.nanoTime() + SERVER_TIMEOUT.toNanos();
    while (true) {
      synchronized (this) {
        lastNeededNanos = env.nanoTime();
        MountStatus status = fdStore.status();
        Optional<MountStatus.Server> serving = status.responsiveServer();
        if (startFailure != null) {
          throw Status.FAILED_PRECONDITION.withDescription(startFailure).asRuntimeException();
        } else if (ended) {
          return false;
        } else if (serving.isPresent()
            && status.descriptorState() == MountStatus.DescriptorState.HELD) {
          String readOnlyBecause = serving.get().report().detail();
          if (!readOnlyBecause.isEmpty()) {
            // A claim that expects to write is refused now, instead of failing later when its
            // job saves a checkpoint.
            throw Status.FAILED_PRECONDITION
                .withDescription(readOnlyBecause + "; claim it as ReadOnlyMany")
                .asRuntimeException();
          }
          bindsInProgress++;
          return true;
        } else if (lastNeededNanos - deadline > 0 || Context.current().isCancelled()) {
          throw Status.UNAVAILABLE
              .withDescription(
                  "the mount pod larder-mount-"
                      + directory.name()
                      + " is not serving yet"
                      + whyUnserved(status))
              .asRuntimeException();
        }
      }
      env.sleep(SERVER_POLL);
    }
  }

  private String whyUnserved(MountStatus status) {
    return status
        .failure()
        .or(status::degradedReason)
        .or(reconciler::podProblem)
        .map(why -> "; " + why)
        .orElse("");
  }

  /** Manages the mount until it has ended and everything that belongs to it is removed. */
  void run() {
    while (true) {
      try {
        MountStatus status = fdStore.status();
        boolean isDraining = isDraining(status);
        if (ended || endIfDue(status, isDraining)) {
          reconciler.endUpgrade();
          fdStore.close();
          access.close();
          remove(mounter, directory, context.pods());
          return;
        } else if (status.descriptorState() == MountStatus.DescriptorState.HELD) {
          reconciler.reconcile(status, isDraining);
          watchHealth(status);
          images.removeStale();
        }
      } catch (RuntimeException e) {
        LOG.warn("cannot manage the mount {}: {}", directory.name(), LarderException.describe(e));
      }
      if (env.acquire(changes, 1, RECONCILE_INTERVAL)) {
        changes.drainPermits();
      }
    }
  }

  /** Whether the serving pod is being evicted from a cordoned node. */
  private boolean isDraining(MountStatus status) {
    boolean isLeaving =
        status.responsiveServer().filter(server -> server.report().isLeaving()).isPresent();
    if (!isLeaving) {
      drainCheckDueNanos = env.nanoTime();
    } else if (env.nanoTime() - drainCheckDueNanos >= 0) {
      drainCheckDueNanos = env.nanoTime() + DRAIN_CHECK_INTERVAL.toNanos();
      isCordoned = context.pods().isNodeCordoned();
    }
    return isLeaving && isCordoned;
  }

  /**
   * Marks the mount as ended if it is unused, is dead, or has had no server for too long, and
   * returns whether it did.
   */
  private synchronized boolean endIfDue(MountStatus status, boolean isDraining) {
    boolean isBound = directory.isBound(mounter.table());
    boolean isNeeded =
        isBound || bindsInProgress > 0 || context.node().hasStagedBlocks(spec, access.volumeUuid());
    if (isNeeded) {
      lastNeededNanos = env.nanoTime();
    }
    String loss =
        switch (status.descriptorState()) {
          case LOST -> "its server and the node plugin ended together";
          case UNMOUNTED -> "its connection was aborted on the node";
          case AWAITED, HELD ->
              isBound && status.isOverdue()
                  ? "no server has started in time" + whyUnserved(status)
                  : null;
        };
    if (loss != null) {
      recordEvent(
          MountEventKind.MOUNT_LOST,
          "has ended, and its pods get errors until they are made anew: " + loss);
    } else if (!isNeeded && status.serving().isEmpty()) {
      // Ending the mount lets the kubelet's next attempt start from scratch.
      startFailure = status.failure().orElse(null);
    }
    ended =
        loss != null
            || startFailure != null
            || env.nanoTime() - lastNeededNanos
                > (isDraining ? LINGER_DURING_DRAIN : LINGER).toNanos();
    if (ended) {
      LOG.info(
          "ending the mount {} of {}/{}", directory.name(), spec.namespace(), spec.fileSystem());
    }
    return ended;
  }

  /**
   * Renews the servers' credentials when that is due, and reports changes in the mount's health.
   */
  private void watchHealth(MountStatus status) {
    Optional<String> degradedReason = status.degradedReason();
    if (env.nanoTime() - renewedNanos
        > (degradedReason.isPresent() ? RENEW_INTERVAL_WHEN_DEGRADED : RENEW_INTERVAL).toNanos()) {
      renewedNanos = env.nanoTime();
      fdStore.renewCredentials();
    }
    boolean hasChanged =
        degradedReason.isPresent() != reportedDegradedReason.isPresent()
            || (!degradedReason.equals(reportedDegradedReason)
                && env.nanoTime() - healthReportedNanos > DEGRADED_EVENT_INTERVAL.toNanos());
    if (hasChanged && (degradedReason.isPresent() || status.serving().isPresent())) {
      context.pods().annotateHealth(directory.name(), degradedReason);
      reportedDegradedReason = degradedReason;
      healthReportedNanos = env.nanoTime();
      degradedReason.ifPresentOrElse(
          why ->
              recordEvent(
                  MountEventKind.DEGRADED,
                  "is degraded, and calls that need the back end wait: " + why),
          () -> recordEvent(MountEventKind.RECOVERED, "is no longer degraded"));
    }
  }

  private void recordEvent(MountEventKind kind, String what) {
    context.events().record(directory, spec, kind, what);
  }

  /**
   * Removes a mount, its pods and its directory. Each step is idempotent and the directory is
   * deleted last, so a removal that fails is found and retried later.
   */
  static void remove(Mounter mounter, MountDirectory directory, MountPods pods) {
    if (directory.mounted(mounter.table()).isPresent()) {
      mounter.abort(directory.mountPoint());
    }
    directory.imageMountPoints().forEach(image -> ImageMounts.remove(mounter, image));
    pods.deleteAll(directory.name());
    directory.delete();
  }
}

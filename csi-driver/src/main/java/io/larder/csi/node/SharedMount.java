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
 * One FUSE mount on the node, and the binds that show it to workloads. Users are counted from the
 * kernel's table of mounts, so a plugin that restarts has nothing to remember. It has a thread of
 * its own, so that no mount waits for another.
 */
final class SharedMount {
  private static final Logger LOG = LoggerFactory.getLogger(SharedMount.class);

  /** Within the two minutes that the kubelet gives a call. */
  private static final Duration SERVER_TIMEOUT = Duration.ofSeconds(45);

  private static final Duration SERVER_POLL = Duration.ofMillis(50);
  private static final Duration TEND_EVERY = Duration.ofSeconds(1);

  /** So that a pod's successor, or the kubelet's next attempt, finds the mount still there. */
  private static final Duration LINGER = Duration.ofSeconds(20);

  private static final Duration LINGER_IN_A_DRAIN = Duration.ofSeconds(2);

  /**
   * The Secret is read often only while a back end fails, as thousands of nodes may be reading it.
   */
  private static final Duration RENEW_EVERY = Duration.ofMinutes(1);

  private static final Duration RENEW_IN_TROUBLE = Duration.ofSeconds(4);

  /** The cause of an outage can change, as when a server comes back and refuses our key. */
  private static final Duration RETELL_AFTER = Duration.ofSeconds(10);

  private static final Duration DRAIN_CHECK = Duration.ofSeconds(10);

  /** What the mounts of a node have in common. */
  record Plugin(
      Mounter mounter, NodeSettings node, MountPods pods, MountEvents events, Semaphore upgrades) {}

  private final Environment env;
  private final Mounter mounter;
  private final MountDirectory directory;
  private final MountSpec spec;
  private final Plugin plugin;
  private final MountAccess access;
  private final Semaphore changes = new Semaphore(0);
  private final MountFdStore keeper;
  private final MountPodReconciler succession;
  private long wantedNanos;
  private long renewedNanos;
  private long drainCheckDueNanos;
  private long toldNanos;
  private int bindsUnderWay;
  private boolean isCordoned;
  private Optional<String> toldTrouble = Optional.empty();
  private @Nullable String refusal;
  private volatile boolean ended;

  /**
   * Mounts a new file system, unless it adopts the mount of an earlier plugin, whose server will
   * bring the descriptors back.
   */
  SharedMount(
      Environment env,
      MountDirectory directory,
      MountSpec spec,
      boolean isAdopted,
      MountAccess access,
      Plugin plugin) {
    this.env = env;
    this.mounter = plugin.mounter();
    this.directory = directory;
    this.spec = spec;
    this.plugin = plugin;
    this.access = access;
    this.wantedNanos = env.nanoTime();
    this.renewedNanos = wantedNanos;
    this.drainCheckDueNanos = wantedNanos;
    var owner =
        new MountFdStore.Owner(spec.mountOptions(), access::nextAssignment, changes::release);
    this.keeper = isAdopted ? mounter.adopt(directory, owner) : mounter.mount(directory, owner);
    this.succession =
        new MountPodReconciler(
            env,
            new ServedMount(directory.name(), directory.socket(), spec),
            keeper::dismiss,
            plugin.pods(),
            plugin.upgrades(),
            this::tell);
  }

  boolean serves(MountSpec wanted) {
    return !ended && spec.equals(wanted);
  }

  /** Whether the bind is of this mount, and that has not ended. */
  boolean isShownBy(MountTable.Entry bind, MountTable table) {
    return !ended
        && directory.mounted(table).filter(own -> own.device().equals(bind.device())).isPresent();
  }

  MountAccess access() {
    return access;
  }

  /** Why callers wait, if they do. */
  Optional<String> trouble() {
    MountStatus status = keeper.status();
    return status.responsiveServer().isPresent()
        ? status.trouble()
        : Optional.of("calls wait for a new server" + whyUnserved(status));
  }

  /**
   * Binds only once a server answers. Returns false if this mount has ended, and another is needed.
   */
  boolean bind(PublishTarget showing, Workload workload) {
    if (!awaitServer()) {
      return false;
    }
    try {
      showing.bindFrom(env, mounter, directory.mountPoint());
      synchronized (this) {
        directory.addWorkload(workload, mounter.table());
      }
      return true;
    } catch (IOException e) {
      throw LarderException.system("make " + showing.target(), e);
    } finally {
      synchronized (this) {
        bindsUnderWay--;
      }
    }
  }

  /** If it returns true, the mount stays until the caller has counted its bind off. */
  private boolean awaitServer() {
    long deadline = env.nanoTime() + SERVER_TIMEOUT.toNanos();
    while (true) {
      synchronized (this) {
        wantedNanos = env.nanoTime();
        MountStatus status = keeper.status();
        Optional<MountStatus.Server> serving = status.responsiveServer();
        if (refusal != null) {
          throw Status.FAILED_PRECONDITION.withDescription(refusal).asRuntimeException();
        } else if (ended) {
          return false;
        } else if (serving.isPresent() && status.hold() == MountStatus.Hold.HELD) {
          String readOnlyBecause = serving.get().report().detail();
          if (!readOnlyBecause.isEmpty()) {
            // A claim that expects to write is refused now, and not when its job saves a
            // checkpoint.
            throw Status.FAILED_PRECONDITION
                .withDescription(readOnlyBecause + "; claim it as ReadOnlyMany")
                .asRuntimeException();
          }
          bindsUnderWay++;
          return true;
        } else if (wantedNanos - deadline > 0 || Context.current().isCancelled()) {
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
        .or(status::trouble)
        .or(succession::trouble)
        .map(why -> "; " + why)
        .orElse("");
  }

  /** Looks after the mount until all of it is gone. */
  void run() {
    while (true) {
      try {
        MountStatus status = keeper.status();
        boolean isDraining = isDraining(status);
        if (ended || isOver(status, isDraining)) {
          succession.endUpgrade();
          keeper.close();
          access.close();
          remove(mounter, directory, plugin.pods());
          return;
        } else if (status.hold() == MountStatus.Hold.HELD) {
          succession.converge(status, isDraining);
          watchHealth(status);
        }
      } catch (RuntimeException e) {
        LOG.warn(
            "cannot look after the mount {}: {}", directory.name(), LarderException.describe(e));
      }
      if (env.acquire(changes, 1, TEND_EVERY)) {
        changes.drainPermits();
      }
    }
  }

  private boolean isDraining(MountStatus status) {
    boolean isLeaving =
        status.responsiveServer().filter(server -> server.report().isLeaving()).isPresent();
    if (!isLeaving) {
      drainCheckDueNanos = env.nanoTime();
    } else if (env.nanoTime() - drainCheckDueNanos >= 0) {
      drainCheckDueNanos = env.nanoTime() + DRAIN_CHECK.toNanos();
      isCordoned = plugin.pods().isNodeCordoned();
    }
    return isLeaving && isCordoned;
  }

  /** A mount is over when it is unused, dead, or has kept its callers waiting for too long. */
  private synchronized boolean isOver(MountStatus status, boolean isDraining) {
    boolean isBound = directory.isBound(mounter.table());
    boolean isNeeded =
        isBound || bindsUnderWay > 0 || plugin.node().hasStagedBlocks(spec, access.volumeUuid());
    if (isNeeded) {
      wantedNanos = env.nanoTime();
    }
    String loss =
        switch (status.hold()) {
          case LOST -> "its server and the node plugin ended together";
          case UNMOUNTED -> "its connection was aborted on the node";
          case AWAITED, HELD ->
              isBound && status.isOverdue()
                  ? "no server has started in time" + whyUnserved(status)
                  : null;
        };
    if (loss != null) {
      tell(
          MountEventKind.MOUNT_LOST,
          "has ended, and its pods get errors until they are made anew: " + loss);
    } else if (!isNeeded && status.serving().isEmpty()) {
      refusal = status.failure().orElse(null); // The next attempt then starts afresh.
    }
    ended =
        loss != null
            || refusal != null
            || env.nanoTime() - wantedNanos > (isDraining ? LINGER_IN_A_DRAIN : LINGER).toNanos();
    if (ended) {
      LOG.info(
          "ending the mount {} of {}/{}", directory.name(), spec.namespace(), spec.fileSystem());
    }
    return ended;
  }

  private void watchHealth(MountStatus status) {
    Optional<String> trouble = status.trouble();
    if (env.nanoTime() - renewedNanos
        > (trouble.isPresent() ? RENEW_IN_TROUBLE : RENEW_EVERY).toNanos()) {
      renewedNanos = env.nanoTime();
      keeper.renew();
    }
    boolean isNews =
        trouble.isPresent() != toldTrouble.isPresent()
            || (!trouble.equals(toldTrouble)
                && env.nanoTime() - toldNanos > RETELL_AFTER.toNanos());
    if (isNews && (trouble.isPresent() || status.serving().isPresent())) {
      plugin.pods().showTrouble(directory.name(), trouble);
      toldTrouble = trouble;
      toldNanos = env.nanoTime();
      trouble.ifPresentOrElse(
          why ->
              tell(
                  MountEventKind.DEGRADED,
                  "is degraded, and calls that need the back end wait: " + why),
          () -> tell(MountEventKind.RECOVERED, "is no longer degraded"));
    }
  }

  private void tell(MountEventKind kind, String what) {
    plugin.events().tell(directory, spec, kind, what);
  }

  /** Each step can be repeated, and the directory goes last, so a failure is tried again later. */
  static void remove(Mounter mounter, MountDirectory directory, MountPods pods) {
    if (directory.mounted(mounter.table()).isPresent()) {
      mounter.abort(directory.mountPoint());
    }
    pods.deleteAll(directory.name());
    directory.delete();
  }
}

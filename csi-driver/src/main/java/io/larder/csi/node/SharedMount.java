package io.larder.csi.node;

import io.grpc.Context;
import io.grpc.Status;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.config.Settings;
import io.larder.csi.mountpod.MountEventKind;
import io.larder.csi.mountpod.MountPodReconciler;
import io.larder.csi.mountpod.MountSpec;
import io.larder.csi.mountpod.RetrySchedule;
import io.larder.csi.mountpod.ServedMount;
import io.larder.handover.MountStatus;
import io.larder.os.MountTable;
import java.io.IOException;
import java.time.Duration;
import java.util.Optional;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicInteger;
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

  /** The longest pause between steps that fail, as they do while the API server is down. */
  private static final Duration MAX_FAILURE_PAUSE = Duration.ofSeconds(15);

  private final Environment env;
  private final Mounter mounter;
  private final MountDirectory directory;
  private final MountSpec spec;
  private final NodeContext context;
  private final MountAccess access;
  private final Semaphore changes = new Semaphore(0);
  private final MountFdStore fdStore;
  private final ImageMounts images;
  private final BindRecords binds;
  private final MountPodReconciler reconciler;
  private final HealthReporter health;
  private final DrainHandler drain;

  private final AtomicInteger waitingPublishes = new AtomicInteger();

  /** The pods that have got the mount since the last step. */
  private final Queue<Workload> newUsers = new ConcurrentLinkedQueue<>();

  /** When the mount was last in use or asked for. The linger time counts from then. */
  private long lastNeededNanos;

  private int bindsInProgress;

  /** Why the server of an unused mount failed to start. Publishes that are waiting fail with it. */
  private @Nullable String startFailure;

  private volatile boolean ended;
  private boolean hadServerAtEnd;

  /**
   * Mounts a new file system or, if {@code isAdopted}, adopts an earlier plugin's mount, whose
   * server will return the descriptors.
   */
  SharedMount(
      MountDirectory directory,
      MountSpec spec,
      boolean isAdopted,
      CredentialSource credentials,
      NodeContext context) {
    this.env = context.env();
    this.mounter = context.mounter();
    this.directory = directory;
    this.spec = spec;
    this.context = context;
    this.access = new MountAccess(env, spec, context.node(), credentials);
    this.lastNeededNanos = env.nanoTime();
    var owner =
        new MountFdStore.Owner(spec.mountOptions(), access::nextAssignment, changes::release);
    this.fdStore = isAdopted ? mounter.adopt(directory, owner) : mounter.mount(directory, owner);
    this.images = new ImageMounts(mounter, directory, fdStore, spec.mountOptions());
    this.binds = new BindRecords(mounter, directory);
    this.reconciler =
        new MountPodReconciler(
            env,
            new ServedMount(directory.name(), directory.socket(), spec),
            fdStore::dismiss,
            context.pods(),
            context.upgradePermit(),
            this::recordEvent);
    this.health =
        new HealthReporter(
            env, why -> context.pods().annotateHealth(directory.name(), why), this::recordEvent);
    this.drain = new DrainHandler(context, spec);
  }

  MountSpec spec() {
    return spec;
  }

  BindRecords binds() {
    return binds;
  }

  MountPodReconciler reconciler() {
    return reconciler;
  }

  /** Whether a server was still connected when the mount ended. */
  boolean mayHaveServer() {
    return hadServerAtEnd;
  }

  boolean hasEnded() {
    return ended;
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
    waitingPublishes.incrementAndGet();
    try {
      if (!awaitServer()) {
        return false;
      }
    } finally {
      waitingPublishes.decrementAndGet();
    }
    try {
      if (!target.allowsKernelMount() || !bindImage(target, workload)) {
        boolean isReadOnly = spec.mountOptions().get(Settings.READ_ONLY);
        target.bindFrom(env, mounter, directory.mountPoint(), isReadOnly);
        newUsers.add(workload);
      }
      synchronized (binds) {
        binds.add(workload, target);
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

  /** Manages the mount until it has ended, and then lets go of its descriptors. */
  void run() {
    var failures = new RetrySchedule(env, RECONCILE_INTERVAL, MAX_FAILURE_PAUSE);
    while (!ended) {
      Duration pause = RECONCILE_INTERVAL;
      try {
        step(fdStore.status());
        failures.reset();
      } catch (RuntimeException e) {
        LOG.warn("cannot manage the mount {}: {}", directory.name(), LarderException.describe(e));
        pause = failures.postpone();
      }
      if (!ended && env.acquire(changes, 1, pause)) {
        changes.drainPermits();
      }
    }
    context.readiness().onEnded(directory.name(), reconciler.upgradeFailure().isPresent());
    reconciler.endUpgrade();
    hadServerAtEnd = !fdStore.status().servers().isEmpty();
    fdStore.close();
    access.close();
  }

  private void step(MountStatus status) {
    boolean isDraining = drain.isDraining(status);
    if (endIfDue(status, isDraining)) {
      return;
    }
    boolean isExcused;
    if (status.descriptorState() == MountStatus.DescriptorState.HELD) {
      access.renewal(status).ifPresent(fdStore::renewCredentials);
      boolean isInUse = waitingPublishes.get() > 0 || directory.isBound(mounter.table());
      reconciler.reconcile(status, isDraining, isInUse);
      health.observe(status);
      drain.hastenUploads(status, this::hasStagedBlocks);
      images.removeStale();
      warnNewUsers(status);
      isExcused =
          isDraining
              || access.source().isFileSystemBroken()
              || (status.serving().isPresent() && status.degradedReason().isPresent());
    } else {
      isExcused = fdStore.isStalled();
    }
    context.readiness().observe(directory.name(), status, reconciler, isExcused);
  }

  private boolean hasStagedBlocks() {
    return context.stagedBlocks().existFor(spec, access.source().volumeUuid());
  }

  private void warnNewUsers(MountStatus status) {
    while (status.responsiveServer().isPresent() && !newUsers.isEmpty()) {
      Workload pod = newUsers.remove();
      reconciler
          .throttling()
          .map(what -> context.events().describe(directory, what))
          .ifPresent(
              warning -> context.events().record(pod, MountEventKind.POD_THROTTLED, warning));
    }
  }

  /**
   * Marks the mount as ended if it is unused, is dead, or has had no server for too long, and
   * returns whether it did.
   */
  private synchronized boolean endIfDue(MountStatus status, boolean isDraining) {
    boolean isBound = directory.isBound(mounter.table());
    boolean isNeeded = isBound || bindsInProgress > 0 || hasStagedBlocks();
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
      // Ending the mount lets the kubelet's next attempt start from scratch, after its back-off.
      startFailure = status.failure().or(reconciler::refusal).orElse(null);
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

  private void recordEvent(MountEventKind kind, String what) {
    context.events().record(directory, spec, kind, what);
  }
}

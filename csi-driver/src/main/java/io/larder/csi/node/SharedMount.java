package io.larder.csi.node;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Staleness;
import io.larder.config.Settings;
import io.larder.csi.mountpod.MountEventKind;
import io.larder.csi.mountpod.MountPodReconciler;
import io.larder.csi.mountpod.MountSettings;
import io.larder.csi.mountpod.MountSpec;
import io.larder.csi.mountpod.RetrySchedule;
import io.larder.csi.mountpod.ServedMount;
import io.larder.handover.MountStatus;
import io.larder.handover.claims.ClaimProvider;
import io.larder.os.MountTable;
import java.io.IOException;
import java.time.Duration;
import java.util.Optional;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.Semaphore;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Manages one FUSE mount on the node, which workloads share through bind mounts. Its users are
 * counted from the kernel's table of mounts, so a restarted plugin needs no record of them. Each
 * mount is managed by its own thread, so that no mount waits for another.
 */
final class SharedMount {
  private static final Logger LOG = LoggerFactory.getLogger(SharedMount.class);

  private static final Duration RECONCILE_INTERVAL = Duration.ofSeconds(1);

  /** The longest pause between steps that fail, as they do while the API server is down. */
  private static final Duration MAX_FAILURE_PAUSE = Duration.ofSeconds(15);

  private final Environment env;
  private final Mounter mounter;
  private final MountDirectory directory;
  private final MountSettings settings;
  private final OptionTracker options;
  private final NodeContext context;
  private final MountAccess access;
  private final Semaphore changes = new Semaphore(0);
  private final MountFdStore fdStore;
  private final ImageMounts images;
  private final BindRecords binds;
  private final MountClaims claims;
  private final ClaimProvider claimProvider;
  private final MountPodReconciler reconciler;
  private final HealthReporter health;
  private final DrainHandler drain;

  private final MountLifetime lifetime;
  private final ReuseCheck reuse;

  /** The pods that have got the mount since the last step. */
  private final Queue<Workload> newUsers = new ConcurrentLinkedQueue<>();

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
    this.context = context;
    this.access = new MountAccess(env, spec, context.node(), credentials);
    this.settings =
        new MountSettings(env, spec, access::revisionOf, directory::replaceSpec, this::recordEvent);
    var owner =
        new MountFdStore.Owner(
            spec.mountOptions(), () -> access.nextAssignment(settings.next()), changes::release);
    this.fdStore = isAdopted ? mounter.adopt(directory, owner) : mounter.mount(directory, owner);
    this.images = new ImageMounts(mounter, directory, fdStore, spec.mountOptions());
    this.binds = new BindRecords(mounter, directory);
    this.claims = new MountClaims(context, directory.name(), binds);
    this.claimProvider =
        new BindClaimProvider(mounter, binds, new QuotaEvents(context, spec, access::pathOf));
    fdStore.announceClaims(claimProvider);
    this.reconciler =
        new MountPodReconciler(
            env,
            new ServedMount(directory.name(), directory.socket(), spec, access::hasOwnIdentity),
            settings,
            fdStore::dismiss,
            context.pods(),
            context.upgradePermit(),
            this::recordEvent);
    this.health =
        new HealthReporter(
            env, text -> context.pods().annotateHealth(directory.name(), text), this::recordEvent);
    this.lifetime = new MountLifetime(context, directory, fdStore, reconciler, this::recordEvent);
    this.reuse = new ReuseCheck(env, directory.name(), fdStore, access);
    this.drain = new DrainHandler(context, settings::applied);
    this.options = new OptionTracker(context, binds, settings, this::recordEvent);
  }

  String name() {
    return directory.name();
  }

  MountSpec spec() {
    return settings.applied();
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
    return lifetime.hasEnded();
  }

  boolean serves(MountSpec wanted) {
    return !hasEnded()
        && spec().equals(wanted)
        && settings.next().equals(wanted)
        && refusal().isEmpty();
  }

  /** Why the mount gets no new pods, although it has not ended. */
  Optional<String> refusal() {
    return reuse.refusal();
  }

  Optional<Staleness> staleness() {
    return fdStore.status().staleness();
  }

  /**
   * Whether the entry is a bind mount of this mount or of its image, and this mount has not ended.
   */
  boolean isSourceOf(MountTable.Entry bind, MountTable table) {
    return !hasEnded() && directory.devices(table).contains(bind.device());
  }

  MountAccess access() {
    return access;
  }

  /** Why calls on the mount are waiting, or empty if it is healthy. */
  Optional<String> degradedReason() {
    MountStatus status = fdStore.status();
    return status.responsiveServer().isPresent()
        ? status.degradedReason()
        : Optional.of("calls wait for a new server" + lifetime.whyUnserved(status));
  }

  /**
   * Waits for a server, and then makes the bind mount. Returns false if the pod cannot have this
   * mount, in which case the caller looks again for one that {@link #serves} it.
   */
  boolean bind(PublishTarget target, Workload workload) {
    if (!lifetime.beginBind()) {
      return false;
    }
    try {
      if (!reuse.passes(spec())) {
        return false;
      }
      if (!target.allowsKernelMount() || !bindImage(target, workload)) {
        boolean isReadOnly = spec().mountOptions().get(Settings.READ_ONLY);
        target.bindFrom(
            env, mounter, directory.mountPoint(), isReadOnly, access::hasClaimDirectory);
        newUsers.add(workload);
      }
      binds.add(workload, target);
      claims.onBound(target.target());
      fdStore.announceClaims(claimProvider);
      return true;
    } catch (IOException e) {
      throw LarderException.system("make " + target.target(), e);
    } finally {
      lifetime.endBind();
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

  /** Manages the mount until it has ended, and then lets go of its descriptors. */
  void run() {
    var failures = new RetrySchedule(env, RECONCILE_INTERVAL, MAX_FAILURE_PAUSE);
    while (!hasEnded()) {
      Duration pause = RECONCILE_INTERVAL;
      try {
        step(fdStore.status());
        failures.reset();
      } catch (RuntimeException e) {
        LOG.warn("cannot manage the mount {}: {}", directory.name(), LarderException.describe(e));
        pause = failures.postpone();
      }
      if (!hasEnded() && env.acquire(changes, 1, pause)) {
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
    if (lifetime.endIfDue(status, isDraining, this::hasStagedBlocks)) {
      LOG.info(
          "ending the mount {} of {}/{}",
          directory.name(),
          spec().namespace(),
          spec().fileSystem());
      return;
    }
    boolean isExcused;
    if (status.descriptorState() == MountStatus.DescriptorState.HELD) {
      access.renewal(status).ifPresent(fdStore::renewCredentials);
      if (status.responsiveServer().isPresent()) {
        access.source().fileSystem().ifPresent(options::update);
      }
      // Without credentials no new server can start, and an upgrade would be given up as failed.
      boolean keepsServer =
          access.source().known().isEmpty()
              && status.serving().filter(server -> !server.report().isLeaving()).isPresent();
      reconciler.reconcile(status, isDraining || keepsServer, lifetime.isInUse());
      health.observe(status);
      drain.hastenUploads(status, this::hasStagedBlocks);
      images.removeStale();
      warnNewUsers(status);
      claims.reconcile(status);
      isExcused =
          isDraining
              || status.isUnusable()
              || access.source().isFileSystemBroken()
              || (status.serving().isPresent() && status.degradedReason().isPresent());
      if (keepsServer && !isExcused && !reconciler.isUpToDate()) {
        context.readiness().explain(directory.name(), "waits for credentials from the controller");
        return;
      }
    } else {
      isExcused = fdStore.isStalled();
    }
    context.readiness().observe(directory.name(), status, reconciler, isExcused);
  }

  private boolean hasStagedBlocks() {
    return context.stagedBlocks().existFor(spec(), access.source().volumeUuid());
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

  private void recordEvent(MountEventKind kind, String what) {
    context.events().record(directory, spec(), kind, what);
  }
}

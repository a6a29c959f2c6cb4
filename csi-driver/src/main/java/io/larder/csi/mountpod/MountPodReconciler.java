package io.larder.csi.mountpod;

import static java.util.Objects.requireNonNull;

import io.fabric8.kubernetes.api.model.Pod;
import io.larder.base.concurrent.Environment;
import io.larder.config.Settings;
import io.larder.handover.MountStatus;
import io.larder.handover.ServerReport;
import java.time.Duration;
import java.util.HashSet;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.Semaphore;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Creates and deletes pods so that one mount has exactly one server, running the node plugin's own
 * image with the {@linkplain MountSettings settings} that are wanted.
 *
 * <p>A crashed pod is replaced instead of being left to restart, because the kubelet backs off for
 * longer after each crash. If the kubelet is quicker all the same, or the API server is down, the
 * restarted container serves. A server that still works is dismissed only after its replacement has
 * reported that it is prepared.
 *
 * <p>If a new image does not start, the mount stays on the last image that served it, and the
 * upgrade is tried again later. New settings are tried in the same way, once the image is current.
 */
public final class MountPodReconciler {
  private static final Logger LOG = LoggerFactory.getLogger(MountPodReconciler.class);

  private static final Duration UPGRADE_RETRY = Duration.ofMinutes(10);
  private static final Duration RECENT_LOSS = Duration.ofMinutes(5);

  private final Environment env;
  private final ServedMount mount;
  private final MountSettings settings;
  private final Consumer<MountStatus.Server> dismissServer;
  private final MountPods pods;
  private final Candidates candidates;
  private final BiConsumer<MountEventKind, String> events;

  /**
   * A single permit that the node's mounts share, so that only one of them is upgraded at a time.
   */
  private final Semaphore upgradePermit;

  /** The connection ids of frozen servers whose pods have already been deleted. */
  private final Set<Long> killed = new HashSet<>();

  /** The server that is serving during this step, if it is not frozen. */
  private MountStatus.@Nullable Server responsiveServer;

  /** The connection id of the last server that was seen serving. */
  private @Nullable Long currentServerId;

  /** The image of that server, which is therefore known to work. */
  private @Nullable String workingImage;

  private boolean isUpgrading;
  private boolean hasUpgradeFailed;
  private boolean hasReportedRefusal;

  /**
   * Whether that server's loss was expected or has been reported, so that it needs no further
   * event.
   */
  private boolean isLossAccountedFor;

  private long upgradeDueNanos;
  private Optional<String> upgradeFailure = Optional.empty();
  private Optional<String> throttling = Optional.empty();
  private volatile boolean hasHadPod;
  private volatile boolean isReplacementWanted;

  public MountPodReconciler(
      Environment env,
      ServedMount mount,
      MountSettings settings,
      Consumer<MountStatus.Server> dismissServer,
      MountPods pods,
      Semaphore upgradePermit,
      BiConsumer<MountEventKind, String> events) {
    this.env = env;
    this.mount = mount;
    this.settings = settings;
    this.dismissServer = dismissServer;
    this.pods = pods;
    this.upgradePermit = upgradePermit;
    this.events = events;
    Supplier<ServedMount> next = () -> mount.with(settings.next());
    this.candidates =
        new Candidates(
            env, next, pods, new UnschedulablePods(env, next, pods, this::dismiss, events));
    this.upgradeDueNanos = env.nanoTime();
  }

  /** The last problem of a candidate pod, such as an image that cannot be pulled. */
  public Optional<String> podProblem() {
    return candidates.problem();
  }

  /** The status of a candidate pod that is still starting. */
  public Optional<String> podState() {
    return candidates.state();
  }

  /** Why the API server or the kubelet refused the last pod, if one of them did. */
  public Optional<String> refusal() {
    return candidates.refusal();
  }

  /** A warning about a CPU limit that the serving pod has been given by default. */
  public Optional<String> throttling() {
    return throttling;
  }

  public boolean hasHadPod() {
    return hasHadPod;
  }

  /** Whether the last server that was seen serving runs the node plugin's own image. */
  public boolean isUpToDate() {
    return currentServerId != null && (workingImage == null || workingImage.equals(pods.image()));
  }

  /** Why the mount has stayed on an earlier image, if an upgrade has failed. */
  public Optional<String> upgradeFailure() {
    return upgradeFailure.filter(_ -> !isUpToDate());
  }

  /** Hands the mount over to a new server. Any thread may call this. */
  public void replaceServer() {
    isReplacementWanted = true;
  }

  /**
   * Takes the next step towards one healthy server.
   *
   * @param isDraining whether the serving pod was evicted by a drain; it is then not replaced, so
   *     that the drain waits for the mount's workloads
   * @param isInUse whether a pod has the mount, or is waiting for it
   */
  public void reconcile(MountStatus status, boolean isDraining, boolean isInUse) {
    killFrozen(status);
    MountStatus.Server serving = status.responsiveServer().orElse(null);
    responsiveServer = serving;
    if (serving == null) {
      if (currentServerId != null && !isLossAccountedFor && status.serving().isEmpty()) {
        events.accept(MountEventKind.SERVER_LOST, "has lost its server; calls wait for the next");
      }
      isLossAccountedFor |= currentServerId != null;
      ensureCandidate(status, isInUse);
      return;
    }
    if (!Objects.equals(currentServerId, serving.id())) {
      onNewServer(serving);
    }
    if (!isDraining
        && (serving.report().isLeaving() || isReplacementWanted || mayUpgrade(status))) {
      status
          .find(ServerReport.Role.SERVER, ServerReport.Phase.PREPARED)
          .filter(next -> !next.isFrozen())
          .ifPresentOrElse(
              next -> handOverTo(next, status), () -> ensureCandidate(status, isInUse));
    } else {
      endUpgrade();
      candidates.current().ifPresent(_ -> candidates.drop(/* hasServer= */ true));
    }
  }

  private void handOverTo(MountStatus.Server prepared, MountStatus status) {
    Optional<String> objection = settings.objectionTo(prepared, status);
    if (objection.isEmpty()) {
      dismiss();
    } else {
      settings.abandon(objection);
      endUpgrade();
      candidates.current().ifPresent(_ -> candidates.drop(/* hasServer= */ true));
    }
  }

  private void dismiss() {
    if (responsiveServer != null) {
      dismissServer.accept(responsiveServer);
      isLossAccountedFor = true;
    }
  }

  private void killFrozen(MountStatus status) {
    killed.retainAll(status.servers().stream().map(MountStatus.Server::id).toList());
    for (MountStatus.Server server : status.servers()) {
      if (server.isFrozen() && !killed.contains(server.id())) {
        if (mount.spec().stagesBlocks() && status.responsiveServer().isEmpty()) {
          // Karpenter ignores a pod that is being deleted, so its successor must exist first.
          candidates.forget(server.report().host());
          if (candidates.current().isEmpty()) {
            createCandidate(status);
          }
        }
        pods.kill(server.report().host());
        killed.add(server.id());
        events.accept(
            MountEventKind.SERVER_FROZEN,
            "has a frozen server, so the pod " + server.report().host() + " is replaced");
      }
    }
  }

  /** Records that a new server is serving, and deletes the mount's other pods. */
  private void onNewServer(MountStatus.Server serving) {
    String name = serving.report().host();
    // The event is all that will be left of the pods that are deleted here.
    boolean hasRunOutOfMemory =
        currentServerId != null
            && pods.hasRunOutOfMemory(mount.name(), env.now().minus(RECENT_LOSS));
    Optional<Pod> pod = pods.keepOnly(mount.name(), name);
    workingImage =
        pod.map(found -> found.getMetadata().getAnnotations().get(MountPodModel.IMAGE))
            .orElse(workingImage);
    throttling = pod.flatMap(Admission::throttlingOf);
    if (currentServerId != null) {
      events.accept(
          MountEventKind.SERVER_REPLACED,
          "is now served by the pod "
              + name
              + ", with the image "
              + workingImage
              + (hasRunOutOfMemory ? ", as its last server was OOMKilled" : ""));
    }
    currentServerId = serving.id();
    hasHadPod = true;
    isLossAccountedFor = false;
    // If the old pod's server has restarted with the new settings, that pod does not match them.
    isReplacementWanted =
        settings.acceptIfTried(serving)
            && candidates.current().filter(next -> next.name().equals(name)).isEmpty();
    hasReportedRefusal = false;
    candidates.reset();
    endUpgrade();
  }

  /** No upgrade begins in an outage, where the new server would only keep other mounts waiting. */
  private boolean mayUpgrade(MountStatus status) {
    if (!isUpgrading && isUpToDate()) {
      isUpgrading = settings.beginIfDue(status, upgradePermit::tryAcquire);
    } else if (!isUpgrading
        && status.degradedReason().isEmpty()
        && !status.isUnusable()
        && env.nanoTime() - upgradeDueNanos >= 0
        && upgradePermit.tryAcquire()) {
      isUpgrading = true;
      hasUpgradeFailed = false;
    }
    return isUpgrading;
  }

  /** Releases the upgrade permit, if this mount holds it, so that another mount can be upgraded. */
  public void endUpgrade() {
    if (isUpgrading) {
      isUpgrading = false;
      settings.cancel();
      upgradePermit.release();
    }
  }

  /** Gives up the candidate if it has failed, and creates one if there is none and one is due. */
  private void ensureCandidate(MountStatus status, boolean isInUse) {
    Candidates.Candidate next = candidates.current().orElse(null);
    if (next != null && hasFailed(next, status)) {
      candidates.drop(status.responsiveServer().isPresent());
      if (isTrial(next.image())) {
        abandonUpgrade(next.image(), status);
        return;
      }
      reportRefusal();
      candidates.backOff();
    }
    if (candidates.isCreationDue(isInUse)) {
      createCandidate(status);
    }
  }

  private boolean hasFailed(Candidates.Candidate next, MountStatus status) {
    boolean isLate =
        isTrial(next.image())
            && env.nanoTime() - next.sinceNanos()
                > mount.spec().mountOptions().get(Settings.RESTART_TIMEOUT).toNanos() / 2;
    if (serverOf(next.name(), status).isPresent()) {
      // While the old server is serving, nothing is gained by waiting longer for this one.
      return isLate && status.responsiveServer().isPresent();
    }
    return candidates.hasFailed(next) || isLate;
  }

  private static Optional<MountStatus.Server> serverOf(String pod, MountStatus status) {
    return status.servers().stream()
        .filter(server -> server.report().host().equals(pod) && !server.isFrozen())
        .findFirst();
  }

  /** Whether a pod has an image or settings that have not served this mount yet. */
  private boolean isTrial(String image) {
    return settings.isTrying() || (workingImage != null && !image.equals(workingImage));
  }

  private void createCandidate(MountStatus status) {
    String image = hasUpgradeFailed ? requireNonNull(workingImage) : pods.image();
    if (candidates.create(image)) {
      hasHadPod = true;
    } else if (isTrial(image) && candidates.refusal().isPresent()) {
      abandonUpgrade(image, status);
    } else {
      LOG.warn("the mount {} has no new pod: {}", mount.name(), podProblem().orElseThrow());
      reportRefusal();
    }
  }

  private void reportRefusal() {
    if (!hasReportedRefusal && candidates.refusal().isPresent()) {
      hasReportedRefusal = true;
      events.accept(MountEventKind.POD_REFUSED, "gets no new pod, as " + refusal().orElseThrow());
    }
  }

  private void abandonUpgrade(String image, MountStatus status) {
    Optional<String> why =
        status
            .failure()
            .or(this::podProblem)
            .or(
                () ->
                    status.servers().stream()
                        .map(server -> server.report().trouble())
                        .filter(trouble -> !trouble.isEmpty())
                        .findFirst());
    if (settings.isTrying()) {
      settings.abandon(why);
      endUpgrade();
      return;
    }
    hasUpgradeFailed = true;
    upgradeDueNanos = env.nanoTime() + UPGRADE_RETRY.toNanos();
    endUpgrade();
    String what =
        "stays on the image "
            + workingImage
            + ", as "
            + image
            + " did not start"
            + why.map(cause -> ": " + cause).orElse("");
    upgradeFailure = Optional.of(what);
    events.accept(MountEventKind.UPGRADE_FAILED, what);
  }
}

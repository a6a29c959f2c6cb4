package io.larder.csi.mountpod;

import static java.util.Objects.requireNonNull;

import io.fabric8.kubernetes.api.model.Pod;
import io.larder.base.concurrent.Environment;
import io.larder.config.Settings;
import io.larder.crds.PodTrouble;
import io.larder.handover.MountStatus;
import io.larder.handover.ServerReport;
import java.time.Duration;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.Semaphore;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/**
 * Creates and deletes pods so that one mount has exactly one server, running the node plugin's own
 * image.
 *
 * <p>A crashed pod is replaced instead of being left to restart, because the kubelet backs off for
 * longer after each crash. If the kubelet is quicker all the same, or the API server is down, the
 * restarted container serves. A server that still works is dismissed only after its replacement has
 * reported that it is prepared.
 *
 * <p>If a new image does not start, the mount stays on the last image that served it, and the
 * upgrade is tried again later.
 */
public final class MountPodReconciler {
  private static final Duration FIRST_BACKOFF = Duration.ofSeconds(1);
  private static final Duration MAX_BACKOFF = Duration.ofSeconds(15);
  private static final Duration UPGRADE_RETRY = Duration.ofMinutes(10);

  /** A pod that was created to become the next server, and is not serving yet. */
  private record Candidate(String name, String image, long sinceNanos) {}

  private final Environment env;
  private final ServedMount mount;
  private final Consumer<MountStatus.Server> dismissServer;
  private final MountPods pods;
  private final BiConsumer<MountEventKind, String> events;

  /**
   * A single permit that the node's mounts share, so that only one of them is upgraded at a time.
   */
  private final Semaphore upgradePermit;

  /** The connection ids of frozen servers whose pods have already been deleted. */
  private final Set<Long> killed = new HashSet<>();

  /** The connection id of the last server that was seen serving. */
  private @Nullable Long currentServerId;

  /** The image of that server, which is therefore known to work. */
  private @Nullable String workingImage;

  private @Nullable Candidate candidate;
  private boolean isUpgrading;
  private boolean hasUpgradeFailed;

  /**
   * Whether that server's loss was expected or has been reported, so that it needs no further
   * event.
   */
  private boolean isLossAccountedFor;

  private Duration backoff = Duration.ZERO;
  private long createDueNanos;
  private long upgradeDueNanos;
  private volatile Optional<String> podProblem = Optional.empty();

  public MountPodReconciler(
      Environment env,
      ServedMount mount,
      Consumer<MountStatus.Server> dismissServer,
      MountPods pods,
      Semaphore upgradePermit,
      BiConsumer<MountEventKind, String> events) {
    this.env = env;
    this.mount = mount;
    this.dismissServer = dismissServer;
    this.pods = pods;
    this.upgradePermit = upgradePermit;
    this.events = events;
    this.createDueNanos = env.nanoTime();
    this.upgradeDueNanos = createDueNanos;
  }

  /** The last problem of a candidate pod, such as an image that cannot be pulled. */
  public Optional<String> podProblem() {
    return podProblem;
  }

  /**
   * Takes the next step towards one healthy server.
   *
   * @param isDraining whether the serving pod was evicted by a drain; it is then not replaced, so
   *     that the drain waits for the mount's workloads
   */
  public void reconcile(MountStatus status, boolean isDraining) {
    killFrozen(status);
    MountStatus.Server serving = status.responsiveServer().orElse(null);
    if (serving == null) {
      if (currentServerId != null && !isLossAccountedFor && status.serving().isEmpty()) {
        events.accept(MountEventKind.SERVER_LOST, "has lost its server; calls wait for the next");
      }
      isLossAccountedFor |= currentServerId != null;
      ensureCandidate(status);
      return;
    }
    if (!Objects.equals(currentServerId, serving.id())) {
      onNewServer(serving);
    }
    if (!isDraining && (serving.report().isLeaving() || mayUpgrade())) {
      if (status
          .find(ServerReport.Role.SERVER, ServerReport.Phase.PREPARED)
          .filter(next -> !next.isFrozen())
          .isPresent()) {
        dismissServer.accept(serving);
        isLossAccountedFor = true;
      } else {
        ensureCandidate(status);
      }
    } else if (candidate != null) {
      dropCandidate();
    }
  }

  private void killFrozen(MountStatus status) {
    killed.retainAll(status.servers().stream().map(MountStatus.Server::id).toList());
    for (MountStatus.Server server : status.servers()) {
      if (server.isFrozen() && !killed.contains(server.id())) {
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
    workingImage = pods.keepOnly(mount.name(), name).orElse(workingImage);
    if (currentServerId != null) {
      events.accept(
          MountEventKind.SERVER_REPLACED,
          "is now served by the pod " + name + ", with the image " + workingImage);
    }
    currentServerId = serving.id();
    candidate = null;
    isLossAccountedFor = false;
    backoff = Duration.ZERO;
    createDueNanos = env.nanoTime();
    podProblem = Optional.empty();
    endUpgrade();
  }

  private boolean mayUpgrade() {
    if (!isUpgrading
        && workingImage != null
        && !workingImage.equals(pods.image())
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
      upgradePermit.release();
    }
  }

  /**
   * Deletes the candidate if it has failed, and creates one if there is none and the backoff has
   * passed.
   */
  private void ensureCandidate(MountStatus status) {
    Candidate next = candidate;
    if (next != null
        && status.servers().stream()
            .noneMatch(
                server -> server.report().host().equals(next.name()) && !server.isFrozen())) {
      Optional<Pod> pod = pods.find(next.name());
      podProblem = pod.flatMap(found -> PodTrouble.among(List.of(found))).or(() -> podProblem);
      boolean isNewImage = workingImage != null && !next.image().equals(workingImage);
      boolean isLate =
          isNewImage
              && env.nanoTime() - next.sinceNanos()
                  > mount.spec().mountOptions().get(Settings.RESTART_TIMEOUT).toNanos() / 2;
      if (isLate || pod.filter(MountPods::isStartingOrRunning).isEmpty()) {
        dropCandidate();
        if (isNewImage) {
          abandonUpgrade(next, status);
          return;
        }
        createDueNanos = env.nanoTime() + backoff.toNanos();
        backoff =
            Collections.min(List.of(MAX_BACKOFF, backoff.multipliedBy(2).plus(FIRST_BACKOFF)));
      }
    }
    if (candidate == null && env.nanoTime() - createDueNanos >= 0) {
      String image = hasUpgradeFailed ? requireNonNull(workingImage) : pods.image();
      candidate = new Candidate(pods.create(mount, image), image, env.nanoTime());
    }
  }

  private void abandonUpgrade(Candidate failed, MountStatus status) {
    hasUpgradeFailed = true;
    upgradeDueNanos = env.nanoTime() + UPGRADE_RETRY.toNanos();
    endUpgrade();
    events.accept(
        MountEventKind.UPGRADE_FAILED,
        "stays on the image "
            + workingImage
            + ", as "
            + failed.image()
            + " did not start"
            + status.failure().or(() -> podProblem).map(why -> ": " + why).orElse(""));
  }

  private void dropCandidate() {
    pods.kill(requireNonNull(candidate).name());
    candidate = null;
  }
}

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
 * Sees to it that a mount has one server, on the plugin's own image. A pod is replaced and not
 * restarted, since the kubelet waits longer after each crash; if the kubelet is quicker, or the API
 * server is away, the restarted container serves. A server that still works leaves only once the
 * next has said that it can go on.
 */
public final class MountPodReconciler {
  private static final Duration FIRST_RETRY = Duration.ofSeconds(1);
  private static final Duration MAX_RETRY = Duration.ofSeconds(15);
  private static final Duration UPGRADE_RETRY = Duration.ofMinutes(10);

  private record Candidate(String name, String image, long sinceNanos) {}

  private final Environment env;
  private final ServedMount mount;
  private final Consumer<MountStatus.Server> dismissServer;
  private final MountPods pods;
  private final BiConsumer<MountEventKind, String> events;

  /** Shared by the node's mounts, so that one moves at a time. */
  private final Semaphore upgrades;

  private final Set<Long> killed = new HashSet<>();

  private @Nullable Long settledOn;
  private @Nullable String provenImage;
  private @Nullable Candidate candidate;
  private boolean isUpgrading;
  private boolean isUpgradeRefused;
  private boolean isInterrupted;
  private Duration retryAfter = Duration.ZERO;
  private long createDueNanos;
  private long upgradeDueNanos;
  private volatile Optional<String> trouble = Optional.empty();

  public MountPodReconciler(
      Environment env,
      ServedMount mount,
      Consumer<MountStatus.Server> dismissServer,
      MountPods pods,
      Semaphore upgrades,
      BiConsumer<MountEventKind, String> events) {
    this.env = env;
    this.mount = mount;
    this.dismissServer = dismissServer;
    this.pods = pods;
    this.upgrades = upgrades;
    this.events = events;
    this.createDueNanos = env.nanoTime();
    this.upgradeDueNanos = createDueNanos;
  }

  /** What was last wrong with a pod that was to serve. */
  public Optional<String> trouble() {
    return trouble;
  }

  /**
   * {@code isDraining}: the serving pod was evicted, and stays so that the drain waits for the
   * mount's users.
   */
  public void converge(MountStatus status, boolean isDraining) {
    killFrozen(status);
    MountStatus.Server serving = status.responsiveServer().orElse(null);
    if (serving == null) {
      if (settledOn != null && !isInterrupted && status.serving().isEmpty()) {
        events.accept(MountEventKind.SERVER_LOST, "has lost its server; calls wait for the next");
      }
      isInterrupted |= settledOn != null;
      ensureCandidate(status);
      return;
    }
    if (!Objects.equals(settledOn, serving.id())) {
      settle(serving);
    }
    if (!isDraining && (serving.report().isLeaving() || mayUpgrade())) {
      if (status
          .find(ServerReport.Role.SERVER, ServerReport.Phase.PREPARED)
          .filter(next -> !next.isFrozen())
          .isPresent()) {
        dismissServer.accept(serving);
        isInterrupted = true;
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

  private void settle(MountStatus.Server serving) {
    String name = serving.report().host();
    provenImage = pods.keepOnly(mount.name(), name).orElse(provenImage);
    if (settledOn != null) {
      events.accept(
          MountEventKind.SERVER_REPLACED,
          "is now served by the pod " + name + ", with the image " + provenImage);
    }
    settledOn = serving.id();
    candidate = null;
    isInterrupted = false;
    retryAfter = Duration.ZERO;
    createDueNanos = env.nanoTime();
    trouble = Optional.empty();
    endUpgrade();
  }

  private boolean mayUpgrade() {
    if (!isUpgrading
        && provenImage != null
        && !provenImage.equals(pods.image())
        && env.nanoTime() - upgradeDueNanos >= 0
        && upgrades.tryAcquire()) {
      isUpgrading = true;
      isUpgradeRefused = false;
    }
    return isUpgrading;
  }

  /** Lets another mount have its turn. */
  public void endUpgrade() {
    if (isUpgrading) {
      isUpgrading = false;
      upgrades.release();
    }
  }

  private void ensureCandidate(MountStatus status) {
    Candidate next = candidate;
    if (next != null
        && status.servers().stream()
            .noneMatch(
                server -> server.report().host().equals(next.name()) && !server.isFrozen())) {
      Optional<Pod> pod = pods.find(next.name());
      trouble = pod.flatMap(found -> PodTrouble.among(List.of(found))).or(() -> trouble);
      boolean isUnproven = provenImage != null && !next.image().equals(provenImage);
      boolean isLate =
          isUnproven
              && env.nanoTime() - next.sinceNanos()
                  > mount.spec().mountOptions().get(Settings.RESTART_TIMEOUT).toNanos() / 2;
      if (isLate || pod.filter(MountPods::isOnItsWay).isEmpty()) {
        dropCandidate();
        if (isUnproven) {
          refuseUpgrade(next, status);
          return;
        }
        createDueNanos = env.nanoTime() + retryAfter.toNanos();
        retryAfter =
            Collections.min(List.of(MAX_RETRY, retryAfter.multipliedBy(2).plus(FIRST_RETRY)));
      }
    }
    if (candidate == null && env.nanoTime() - createDueNanos >= 0) {
      String image = isUpgradeRefused ? requireNonNull(provenImage) : pods.image();
      candidate = new Candidate(pods.create(mount, image), image, env.nanoTime());
    }
  }

  private void refuseUpgrade(Candidate failed, MountStatus status) {
    isUpgradeRefused = true;
    upgradeDueNanos = env.nanoTime() + UPGRADE_RETRY.toNanos();
    endUpgrade();
    events.accept(
        MountEventKind.UPGRADE_FAILED,
        "stays on the image "
            + provenImage
            + ", as "
            + failed.image()
            + " did not start"
            + status.failure().or(() -> trouble).map(why -> ": " + why).orElse(""));
  }

  private void dropCandidate() {
    pods.kill(requireNonNull(candidate).name());
    candidate = null;
  }
}

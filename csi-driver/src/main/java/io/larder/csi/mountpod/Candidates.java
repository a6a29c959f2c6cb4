package io.larder.csi.mountpod;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.ContainerState;
import io.fabric8.kubernetes.api.model.ContainerStateWaiting;
import io.fabric8.kubernetes.api.model.Pod;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.crds.PodTrouble;
import java.time.Duration;
import java.util.Collections;
import java.util.List;
import java.util.Optional;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Creates the pods that are to become one mount's next server, one at a time, and finds out why one
 * does not. Every call to the API server is spaced out, as a cause such as an admission policy or a
 * missing image affects all nodes at once.
 */
final class Candidates {
  private static final Duration FIRST_BACKOFF = Duration.ofSeconds(1);
  private static final Duration MAX_BACKOFF = Duration.ofSeconds(15);
  private static final Duration MAX_POLL_INTERVAL = Duration.ofSeconds(15);

  /** The pauses while no program waits, as when the mount only has staged blocks to upload. */
  private static final Duration MAX_IDLE_BACKOFF = Duration.ofMinutes(2);

  /** A pod that was created to become the next server, and is not serving yet. */
  record Candidate(String name, String image, long sinceNanos) {}

  private final Environment env;
  private final Supplier<ServedMount> mount;
  private final MountPods pods;
  private final UnschedulablePods unschedulable;
  private final RetrySchedule afterFailedCreation;
  private final RetrySchedule whileIdle;
  private @Nullable Candidate current;

  /** A failed pod that is kept until the next exists, because it keeps autoscalers off the node. */
  private @Nullable String keptPod;

  private Duration backoff = Duration.ZERO;
  private long createDueNanos;
  private long pollDueNanos;
  private volatile Optional<String> problem = Optional.empty();
  private volatile Optional<String> state = Optional.empty();
  private volatile Optional<String> refusal = Optional.empty();

  Candidates(
      Environment env,
      Supplier<ServedMount> mount,
      MountPods pods,
      UnschedulablePods unschedulable) {
    this.unschedulable = unschedulable;
    this.env = env;
    this.mount = mount;
    this.pods = pods;
    this.afterFailedCreation = new RetrySchedule(env, FIRST_BACKOFF, MAX_BACKOFF);
    this.whileIdle = new RetrySchedule(env, FIRST_BACKOFF, MAX_IDLE_BACKOFF);
    this.createDueNanos = env.nanoTime();
  }

  Optional<Candidate> current() {
    return Optional.ofNullable(current);
  }

  /** The last problem of a candidate, such as an image that cannot be pulled. */
  Optional<String> problem() {
    return refusal.or(() -> problem);
  }

  /** How far the last candidate had come, for when it has no {@link #problem} to quote. */
  Optional<String> state() {
    return state;
  }

  private String stateOf(Pod pod) {
    String reason =
        pod.getStatus().getContainerStatuses().stream()
            .flatMap(
                container ->
                    Optional.ofNullable(container.getState())
                        .map(ContainerState::getWaiting)
                        .map(ContainerStateWaiting::getReason)
                        .stream())
            .findFirst()
            .orElse(requireNonNullElse(pod.getStatus().getPhase(), "Pending"));
    return "its pod's status is "
        + reason
        + ", and 'kubectl -n "
        + pods.namespace()
        + " get events' may say why";
  }

  /** Why the API server or the kubelet refused the last candidate, if one of them did. */
  Optional<String> refusal() {
    return refusal;
  }

  boolean isCreationDue(boolean isInUse) {
    return current == null
        && env.nanoTime() - createDueNanos >= 0
        && afterFailedCreation.isDue()
        && (isInUse || whileIdle.isDue());
  }

  /** Returns whether the pod was created. If not, {@link #problem} says why. */
  boolean create(String image) {
    whileIdle.postpone();
    try {
      current = new Candidate(pods.create(mount.get(), image), image, env.nanoTime());
    } catch (RuntimeException e) {
      afterFailedCreation.postpone();
      refusal = Admission.refusalIn(e, pods.namespace());
      problem = Optional.of("its pod cannot be created: " + LarderException.describe(e));
      if (refusal.filter(words -> words.contains("exceeded quota")).isPresent()) {
        deleteKeptPod();
      }
      return false;
    }
    if (refusal.isPresent()) {
      problem = Optional.empty();
      refusal = Optional.empty();
    }
    afterFailedCreation.reset();
    pollDueNanos = env.nanoTime();
    deleteKeptPod();
    return true;
  }

  /**
   * Whether the pod has failed or gone. The longer it has been starting, the less often it asks.
   */
  boolean hasFailed(Candidate candidate) {
    long now = env.nanoTime();
    if (now - pollDueNanos < 0) {
      return false;
    }
    pollDueNanos = now + Math.min(MAX_POLL_INTERVAL.toNanos(), (now - candidate.sinceNanos()) / 4);
    Optional<Pod> pod = pods.find(candidate.name());
    problem =
        pod.flatMap(PodTrouble::wordsOf).map(words -> "its pod says: " + words).or(() -> problem);
    state = pod.map(this::stateOf);
    refusal = pod.flatMap(Admission::rejectionOf);
    Optional<Pod> starting =
        pod.filter(MountPods::isStartingOrRunning)
            .filter(found -> !AutoscalerRules.lacksToleration(found));
    if (starting.isPresent()) {
      String name = unschedulable.makeRoomFor(starting.get(), candidate.image());
      current = new Candidate(name, candidate.image(), candidate.sinceNanos());
    }
    return starting.isEmpty();
  }

  /** Gives up the current candidate. */
  void drop(boolean hasServer) {
    String name = requireNonNull(current).name();
    if (hasServer || !mount.get().spec().stagesBlocks()) {
      pods.kill(name);
    } else {
      keptPod = name;
    }
    current = null;
  }

  /** Forgets the candidate if it is this pod, which the caller deletes. */
  void forget(String name) {
    if (current != null && current.name().equals(name)) {
      current = null;
    }
  }

  void backOff() {
    createDueNanos = env.nanoTime() + backoff.toNanos();
    backoff = Collections.min(List.of(MAX_BACKOFF, backoff.multipliedBy(2).plus(FIRST_BACKOFF)));
  }

  private void deleteKeptPod() {
    if (keptPod != null) {
      String name = keptPod;
      keptPod = null;
      pods.kill(name);
    }
  }

  /** Starts afresh, once a server is serving and the mount's other pods are deleted. */
  void reset() {
    current = null;
    keptPod = null;
    backoff = Duration.ZERO;
    createDueNanos = env.nanoTime();
    afterFailedCreation.reset();
    whileIdle.reset();
    state = Optional.empty();
    problem = Optional.empty();
    refusal = Optional.empty();
  }
}

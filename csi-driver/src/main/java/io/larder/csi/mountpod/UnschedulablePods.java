package io.larder.csi.mountpod;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodCondition;
import io.fabric8.kubernetes.api.model.Quantity;
import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.function.BiConsumer;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/**
 * Makes room for a mount's pod that the scheduler cannot place, at the cost of Larder's own pods
 * only. The workload is on the node already, so waiting for room could mean waiting for ever.
 *
 * <p>A pod whose requests do not fit is made again without them. A pod that lacks a slot gets that
 * of a placeholder or, failing that, of the mount's previous pod. Calls then wait as after a crash.
 */
final class UnschedulablePods {
  /** Longer than the scheduler's longest backoff, so that a step has had its effect by the next. */
  private static final Duration STEP_INTERVAL = Duration.ofSeconds(12);

  /** The request of any other resource must equal its limit. */
  private static final List<String> OPTIONAL_REQUESTS =
      List.of("cpu", "memory", "ephemeral-storage");

  private final Environment env;
  private final Supplier<ServedMount> mount;
  private final MountPods pods;
  private final Runnable dismissServer;
  private final BiConsumer<MountEventKind, String> events;

  /** The pod for which the last step was taken. */
  private @Nullable String waiting;

  private long stepDueNanos;

  UnschedulablePods(
      Environment env,
      Supplier<ServedMount> mount,
      MountPods pods,
      Runnable dismissServer,
      BiConsumer<MountEventKind, String> events) {
    this.env = env;
    this.mount = mount;
    this.pods = pods;
    this.dismissServer = dismissServer;
    this.events = events;
  }

  /** Takes the next step, if the pod needs one. Returns its name, or that of its replacement. */
  String makeRoomFor(Pod pod, String image) {
    String name = pod.getMetadata().getName();
    String refusal = refusal(pod);
    List<String> requests =
        PodSlots.requests(pod).stream().filter(OPTIONAL_REQUESTS::contains).toList();
    List<String> lacking =
        requests.stream().filter(resource -> refusal.contains("Insufficient " + resource)).toList();
    if (!lacking.isEmpty()) {
      // Requests that were given up before stay so, or two resources could take turns for ever.
      String next =
          pods.create(
              mount.get(),
              image,
              server -> {
                server.setResources(pod.getSpec().getContainers().getFirst().getResources());
                lacking.forEach(r -> server.getResources().getRequests().put(r, new Quantity("0")));
              });
      pods.kill(name);
      events.accept(
          MountEventKind.NODE_FULL,
          "gets a pod that requests no "
              + String.join(" or ", lacking)
              + ", because the node has too little left");
      return next;
    } else if (refusal.contains("Too many pods")) {
      freeSlotFor(pod);
    }
    return name;
  }

  /** The scheduler's reason for not placing the pod, or an empty string. */
  private static String refusal(Pod pod) {
    return pod.getStatus().getConditions().stream()
        .filter(condition -> "Unschedulable".equals(condition.getReason()))
        .filter(_ -> pod.getSpec().getNodeName() == null)
        .map(PodCondition::getMessage)
        .collect(Collectors.joining());
  }

  private void freeSlotFor(Pod pod) {
    PodSlots slots = pods.slots();
    String name = pod.getMetadata().getName();
    boolean isFirstStep = !name.equals(waiting);
    if (!isFirstStep && env.nanoTime() - stepDueNanos < 0) {
      slots.renewNomination(pod);
      return;
    }
    Optional<String> placeholder = slots.placeholder();
    List<String> previous = pods.holdingSlots(mount.get().name());
    if (previous.contains(name)) {
      return; // It has been scheduled meanwhile.
    }
    if ((placeholder.isPresent() || !previous.isEmpty()) && !slots.nominate(pod)) {
      return;
    }
    waiting = name;
    stepDueNanos = env.nanoTime() + STEP_INTERVAL.toNanos();
    if (placeholder.isPresent()) {
      slots.release(placeholder.get());
    } else if (!previous.isEmpty() && !isFirstStep) {
      // Not at the first step, since a slot may come free, or the previous pod may restart.
      // The server is told to exit, as the kubelet cannot shorten a grace period that has begun.
      dismissServer.run();
      previous.forEach(pods::kill);
      events.accept(
          MountEventKind.NODE_FULL,
          "stops its pod before the next has started, because the node has no free pod slot");
    } else if (previous.isEmpty() && isFirstStep) {
      events.accept(
          MountEventKind.NODE_FULL,
          "waits for a free pod slot; the chart's mountPods.reservedSlots keeps some for mounts");
    }
  }
}

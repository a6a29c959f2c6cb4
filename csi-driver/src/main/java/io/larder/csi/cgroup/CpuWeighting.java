package io.larder.csi.cgroup;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.Set;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Keeps the CPU weights of the mount pods raised, and those of the node plugin and of the {@link
 * LocalMembers} while they have work.
 *
 * <p>A mount pod requests no CPU, because it must fit on a node that its workload has filled. But a
 * request is also the only way to get weight from the kubelet, and without weight a busy job
 * starves the server that it waits for. A weight takes nothing from others while its pod is idle.
 *
 * <p>Moving the server to a cgroup of Larder's own was rejected: with cgroup v2 it would leave its
 * pod's memory limit and metrics behind. The price is that newer kubelets report a pod's weight as
 * its request. Weights are therefore raised only while the scheduler would not count them.
 */
public final class CpuWeighting {
  private static final Logger LOG = LoggerFactory.getLogger(CpuWeighting.class);
  private static final Duration INTERVAL = Duration.ofSeconds(1);

  /** How long the plugin keeps its weight after it has started, or has last had work. */
  private static final Duration PLUGIN_LINGER = Duration.ofMinutes(1);

  private static final Duration RECHECK = Duration.ofMinutes(10);
  private static final Duration RECHECK_WHILE_COUNTED = Duration.ofMinutes(1);
  private static final Duration RECHECK_AFTER_FAILURE = Duration.ofSeconds(10);

  /**
   * What the node plugin is doing.
   *
   * @param isBusy whether it holds a mount, or is publishing a volume
   */
  public record Work(boolean isBusy, List<ServingPod> mountPods, List<GroupReaders> groups) {}

  private enum Mode {
    /** Only the plugin is raised, so that it can start on a busy node and ask the API server. */
    UNCHECKED,
    RAISE,
    RESTORE
  }

  private final Environment env;
  private final CpuWeights weights;
  private final ServingPod plugin;
  private final boolean isEnabled;

  /** A pod stays here until its cgroup has gone, so that it can also finish its work in time. */
  private final Map<String, ServingPod> mountPods = new HashMap<>();

  /** The members that have been weighted, so that one that is no longer found is restored. */
  private final Map<String, ServingPod> memberPods = new HashMap<>();

  private final PodCgroups cgroups;
  private volatile Supplier<Work> work = () -> new Work(true, List.of(), List.of());
  private volatile @Nullable LocalMembers members;
  private volatile Mode mode;
  private volatile long lastBusyNanos;
  private boolean hasWarned;

  private CpuWeighting(Environment env, PodCgroups cgroups, String pluginUid, boolean isEnabled) {
    this.env = env;
    this.cgroups = cgroups;
    this.weights = new CpuWeights(cgroups);
    this.plugin = new ServingPod(pluginUid, OptionalLong.empty(), List.of());
    this.isEnabled = isEnabled;
    this.mode = isEnabled ? Mode.UNCHECKED : Mode.RESTORE;
  }

  /**
   * Raises the plugin's own weight at once. If weighting is not enabled, it only restores the
   * weights that an earlier plugin has raised.
   */
  public static CpuWeighting start(
      Environment env, PodCgroups cgroups, String pluginUid, boolean isEnabled) {
    var weighting = new CpuWeighting(env, cgroups, pluginUid, isEnabled);
    weighting.update();
    var _ = env.every("cpu-weights", INTERVAL, weighting::update);
    return weighting;
  }

  /**
   * Begins to weight the mount pods and the members.
   *
   * @param obstacle asks the API server why weights may not be raised; it is called on a thread of
   *     its own, and may throw
   */
  public void follow(
      Supplier<Work> plugin, LocalMembers local, Supplier<Optional<String>> obstacle) {
    work = plugin;
    if (isEnabled) {
      members = local;
      env.startLoop("cpu-weights-members", local::keepListing);
      env.startLoop("cpu-weights-check", () -> keepChecking(obstacle));
    }
  }

  private void keepChecking(Supplier<Optional<String>> obstacle) {
    while (true) {
      env.sleep(check(obstacle));
      while (isIdle()) {
        env.sleep(INTERVAL);
      }
    }
  }

  /** Returns the time until the next check. */
  private Duration check(Supplier<Optional<String>> obstacle) {
    Optional<String> found;
    try {
      found = obstacle.get();
    } catch (RuntimeException e) {
      LOG.debug("cannot check how CPU weights are counted: {}", LarderException.describe(e));
      return RECHECK_AFTER_FAILURE;
    }
    if (found.isPresent() && mode != Mode.RESTORE) {
      warn(found.get());
    } else if (found.isEmpty() && mode == Mode.RESTORE) {
      LOG.info("mount pods get their CPU weight again");
    }
    mode = found.isPresent() ? Mode.RESTORE : Mode.RAISE;
    return found.isPresent() ? RECHECK_WHILE_COUNTED : RECHECK;
  }

  /** Logs that there is no weighting, and why. */
  public static void warn(String why) {
    LOG.warn("mount pods get no CPU weight, so a busy pod can slow their reads: {}", why);
  }

  private boolean isIdle() {
    return env.nanoTime() - lastBusyNanos > PLUGIN_LINGER.toNanos();
  }

  private void update() {
    try {
      Work now = work.get();
      if (now.isBusy()) {
        lastBusyNanos = env.nanoTime();
      }
      now.mountPods().forEach(pod -> mountPods.put(pod.uid(), pod));
      Set<String> nodesPods = cgroups.pods().keySet();
      mountPods.keySet().retainAll(nodesPods);
      LocalMembers local = members;
      List<ServingPod> serving = local == null ? List.of() : local.serving(now.groups(), nodesPods);
      serving.forEach(pod -> memberPods.put(pod.uid(), pod));
      memberPods.keySet().retainAll(nodesPods);
      Mode current = mode;
      var raised = new ArrayList<ServingPod>();
      var restored = new ArrayList<ServingPod>();
      (current == Mode.RESTORE || isIdle() ? restored : raised).add(plugin);
      if (current != Mode.UNCHECKED) {
        (current == Mode.RAISE ? raised : restored).addAll(mountPods.values());
      }
      for (ServingPod member : memberPods.values()) {
        (current == Mode.RAISE && serving.contains(member) ? raised : restored).add(member);
      }
      weights.apply(raised, restored);
    } catch (IOException | LarderException e) {
      if (isEnabled && !hasWarned) {
        hasWarned = true;
        warn("cannot set it in the node's cgroups: " + LarderException.describe(e));
      }
    }
  }
}

package io.larder.csi.node;

import io.larder.csi.mountpod.MountPodReconciler;
import io.larder.handover.MountStatus;
import java.util.HashSet;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Decides when the node plugin is ready, which lets a rolling update continue to the next node. It
 * is ready once it holds each mount that it found on the node, and its own image serves that mount.
 * A mount that was already lost, or whose back end is down, says nothing about the new version, and
 * is not waited for.
 *
 * <p>A plugin that has been ready stays so. The DaemonSet's controller replaces all old pods that
 * are not ready at once, so an outage must not be able to make them so.
 */
final class Readiness {
  private static final Logger LOG = LoggerFactory.getLogger(Readiness.class);

  /** The mounts that are waited for, by name, each with what is wrong with it. */
  private final Map<String, String> awaited = new TreeMap<>();

  /** The mounts that have ended after their upgrade failed. The image is still in doubt. */
  private final Set<String> endedOnOldImage = new HashSet<>();

  private boolean hasImageServed;

  synchronized Optional<String> whyNotReady() {
    return awaited.entrySet().stream()
        .map(mount -> "the mount " + mount.getKey() + " " + mount.getValue())
        .reduce((first, second) -> first + "; " + second);
  }

  /** Starts to wait for a mount that an earlier plugin has made. */
  synchronized void await(String mount) {
    awaited.put(mount, "has not been adopted yet");
  }

  /** Records why a mount is still waited for, if it is. */
  synchronized void explain(String mount, String problem) {
    String before = awaited.replace(mount, problem);
    if (before != null && !before.equals(problem)) {
      LOG.info("the plugin is not ready, as the mount {} {}", mount, problem);
    }
  }

  synchronized void stopAwaiting(String mount) {
    if (awaited.remove(mount) != null && awaited.isEmpty()) {
      LOG.info("the plugin is ready");
    }
  }

  /**
   * Judges a mount by its latest status.
   *
   * @param isExcused whether the mount cannot be upgraded for a reason other than the new version
   */
  synchronized void observe(
      String mount, MountStatus status, MountPodReconciler reconciler, boolean isExcused) {
    if (reconciler.isUpToDate()) {
      hasImageServed = true;
      stopAwaiting(mount);
      endedOnOldImage.forEach(this::stopAwaiting);
    } else if (isExcused) {
      stopAwaiting(mount);
    } else if (status.descriptorState() == MountStatus.DescriptorState.AWAITED) {
      explain(
          mount,
          "has not been returned by its server"
              + status.failure().map(why -> ": " + why).orElse(""));
    } else {
      explain(mount, reconciler.upgradeFailure().orElse("is being moved to the new image"));
    }
  }

  synchronized void onEnded(String mount, boolean hasUpgradeFailed) {
    if (hasUpgradeFailed && !hasImageServed) {
      endedOnOldImage.add(mount);
    } else {
      stopAwaiting(mount);
    }
  }
}

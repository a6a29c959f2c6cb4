package io.larder.csi.node;

import io.larder.base.LarderException;
import io.larder.csi.mountpod.MountEventKind;
import io.larder.csi.mountpod.MountSpec;
import io.larder.os.MountTable;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Deals with the mount directories that an earlier plugin has left: it adopts those that are still
 * mounted, and removes the others.
 *
 * <p>A record that is damaged, or that a later release wrote, counts as in use and is never
 * rewritten. A live mount is then adopted by what its pod says about it.
 */
final class InheritedMounts {
  private static final Logger LOG = LoggerFactory.getLogger(InheritedMounts.class);

  private final NodeContext context;
  private final SharedMounts mounts;

  /** The directories that are mounted, and may well be served, but are not adopted yet. */
  private final Set<MountDirectory> notAdopted = ConcurrentHashMap.newKeySet();

  InheritedMounts(NodeContext context, SharedMounts mounts) {
    this.context = context;
    this.mounts = mounts;
  }

  /** Adopts at once what needs no API server, and does the rest in the background. */
  void takeOver() {
    MountTable table = context.mounter().table();
    var tasks = new HashMap<String, Runnable>();
    for (MountDirectory directory : MountDirectory.findAll(context.node())) {
      if (directory.mounted(table).isPresent()) {
        notAdopted.add(directory);
        context.readiness().await(directory.name());
      }
      tasks.put(directory.name(), begin(directory));
    }
    // Only now can staged blocks find a mount that already exists for them.
    tasks.forEach((name, task) -> context.env().start("inherited-" + name, task));
  }

  /** Whether the target is a bind mount of a mount that has not been adopted yet. */
  boolean isPublishedAt(Path target) {
    MountTable table = context.mounter().table();
    return table
        .at(context.mounter().canonical(target))
        .filter(
            bind -> notAdopted.stream().anyMatch(its -> its.devices(table).contains(bind.device())))
        .isPresent();
  }

  private Runnable begin(MountDirectory directory) {
    MountSpec spec;
    try {
      spec = MountSpec.read(directory.specFile());
    } catch (LarderException e) {
      return () -> manageUnreadable(directory, e.getMessage());
    }
    if (!notAdopted.contains(directory)) {
      return () -> removeAfterReboot(directory, spec);
    }
    try {
      adopt(directory, spec);
      return () -> annotatePods(directory, spec);
    } catch (RuntimeException e) {
      return () -> {
        Retries.untilDone(context.env(), directory, () -> adopt(directory, spec));
        annotatePods(directory, spec);
      };
    }
  }

  private void adopt(MountDirectory directory, MountSpec spec) {
    try {
      mounts.adopt(directory, spec);
    } catch (RuntimeException e) {
      context.readiness().explain(directory.name(), "cannot be adopted: " + e.getMessage());
      throw e;
    }
    notAdopted.remove(directory);
  }

  private void annotatePods(MountDirectory directory, MountSpec spec) {
    Retries.untilDone(
        context.env(),
        directory,
        () -> context.pods().annotateForAutoscalers(directory.name(), spec));
  }

  private void removeAfterReboot(MountDirectory directory, MountSpec spec) {
    if (spec.stagesBlocks()) {
      annotatePods(directory, spec);
    }
    mounts.removal().remove(directory, spec, /* mayHaveServer= */ false);
  }

  private void manageUnreadable(MountDirectory directory, String why) {
    context
        .events()
        .recordOnNode(
            directory,
            MountEventKind.RECORD_UNREADABLE,
            "counts as in use while a pod has it or blocks are staged on the node, as its record is"
                + " unreadable: "
                + why);
    context.readiness().explain(directory.name(), "has an unreadable record: " + why);
    Retries.untilTrue(
        context.env(), directory, () -> adoptFromPod(directory) || removeIfUnused(directory));
  }

  private boolean adoptFromPod(MountDirectory directory) {
    if (!notAdopted.contains(directory)) {
      return false;
    }
    Optional<MountSpec> spec;
    try {
      spec = context.pods().specFromPods(directory.name());
    } catch (LarderException e) {
      LOG.warn("cannot adopt the mount {}: {}", directory.name(), e.getMessage());
      return false;
    }
    if (spec.isEmpty()) {
      // With no pod it has no server, so the kernel has already ended it.
      giveUp(directory);
      return false;
    }
    adopt(directory, spec.get());
    LOG.info("adopted the mount {} by what its pod says about it", directory.name());
    annotatePods(directory, spec.get());
    return true;
  }

  private boolean removeIfUnused(MountDirectory directory) {
    boolean isRemoved = mounts.removal().removeIfUnused(directory);
    if (isRemoved) {
      giveUp(directory);
    }
    return isRemoved;
  }

  private void giveUp(MountDirectory directory) {
    notAdopted.remove(directory);
    context.readiness().stopAwaiting(directory.name());
  }
}

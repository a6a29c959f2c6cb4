package io.larder.csi.node;

import io.grpc.StatusRuntimeException;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.crds.FileSystem;
import io.larder.csi.mountpod.MountPods;
import io.larder.csi.mountpod.MountSpec;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.function.Function;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Removes what is left of a mount that has ended, or that the node has lost in a reboot.
 *
 * <p>Staged blocks get a new mount first, because no pod may ever ask for one on this node again.
 * Until then the old directory is all that leads to them after a crash, and the old pods are all
 * that keeps an autoscaler from removing the node. Each step is idempotent and the directory is
 * deleted last, so the next plugin finishes a removal that is interrupted.
 */
final class MountRemoval {
  private static final Logger LOG = LoggerFactory.getLogger(MountRemoval.class);

  private static final Duration POLL = Duration.ofMillis(250);

  /**
   * How long the old pods wait for a new one. They may hold the quota or the slot that it needs.
   */
  private static final Duration NEW_POD_TIMEOUT = Duration.ofMinutes(10);

  /** The time within which the server of a deleted pod has exited. */
  private static final Duration EXIT_TIME = MountPods.FINISH_GRACE.plusSeconds(15);

  private final Environment env;
  private final NodeContext context;
  private final Function<MountSpec, SharedMount> mounts;

  /**
   * @param mounts returns the mount with a spec, and creates it if there is none
   */
  MountRemoval(NodeContext context, Function<MountSpec, SharedMount> mounts) {
    this.env = context.env();
    this.context = context;
    this.mounts = mounts;
  }

  /** Returns once everything is removed, however long that takes. */
  void remove(MountDirectory directory, MountSpec spec, boolean mayHaveServer) {
    Retries.untilDone(env, directory, () -> unmount(directory));
    Retries.untilDone(env, directory, () -> resumeUploads(directory, spec));
    Retries.untilDone(env, directory, () -> delete(directory));
    if (mayHaveServer && spec.stagesBlocks()) {
      // A server adopts only the blocks of servers that had exited when it started, and the old one
      // may have been uploading or staging until now.
      env.sleep(EXIT_TIME);
      Retries.untilDone(env, directory, () -> uploadAbandonedBlocks(spec));
    }
  }

  private void resumeUploads(MountDirectory directory, MountSpec spec) {
    try {
      if (hasStagedBlocks(spec)) {
        awaitPod(mounts.apply(spec));
      }
    } catch (StatusRuntimeException fileSystemIsGone) {
      // Nothing can upload the blocks unless it returns, so they no longer keep the node.
      context.pods().deleteAll(directory.name());
      throw fileSystemIsGone;
    }
  }

  private void uploadAbandonedBlocks(MountSpec spec) {
    if (hasStagedBlocks(spec)) {
      mounts.apply(spec).reconciler().replaceServer();
    }
  }

  /** It asks the API server only if there are blocks of any volume. */
  private boolean hasStagedBlocks(MountSpec spec) {
    return context.stagedBlocks().existFor(spec, Optional.empty())
        && context
            .stagedBlocks()
            .existFor(
                spec, context.resources().fileSystem(spec.namespace(), spec.fileSystem()).uuid());
  }

  private void awaitPod(SharedMount mount) {
    long deadline = env.nanoTime() + NEW_POD_TIMEOUT.toNanos();
    while (!mount.reconciler().hasHadPod() && !mount.hasEnded() && env.nanoTime() - deadline < 0) {
      env.sleep(POLL);
    }
  }

  /**
   * Removes a mount whose spec is unknown, unless a pod still has it or any blocks are staged on
   * the node. Those might be its own, so they get mounts that upload them. Returns whether it is
   * removed.
   */
  boolean removeIfUnused(MountDirectory directory) {
    List<StagedBlocks.Cache> caches = context.stagedBlocks().findAll();
    if (caches.isEmpty() && !directory.isBound(context.mounter().table())) {
      unmount(directory);
      delete(directory);
      return true;
    }
    for (StagedBlocks.Cache cache : caches) {
      try {
        FileSystem fileSystem =
            context.resources().fileSystem(cache.namespace(), cache.fileSystem());
        MountSpec spec = MountSpec.ofUploader(fileSystem, cache.disk());
        if (context.stagedBlocks().existFor(spec, fileSystem.uuid())) {
          var _ = mounts.apply(spec);
        }
      } catch (LarderException | StatusRuntimeException e) {
        LOG.warn("cannot upload the blocks in {}: {}", cache.path(), e.getMessage());
      }
    }
    return false;
  }

  void unmount(MountDirectory directory) {
    Mounter mounter = context.mounter();
    if (directory.mounted(mounter.table()).isPresent()) {
      mounter.abort(directory.mountPoint());
    }
    directory.imageMountPoints().forEach(image -> ImageMounts.remove(mounter, image));
  }

  private void delete(MountDirectory directory) {
    context.pods().deleteAll(directory.name());
    directory.delete();
  }
}

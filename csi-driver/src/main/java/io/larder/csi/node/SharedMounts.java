package io.larder.csi.node;

import io.fabric8.kubernetes.client.KubernetesClientException;
import io.grpc.StatusRuntimeException;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.config.Access;
import io.larder.csi.mountpod.MountPods;
import io.larder.csi.mountpod.MountSpec;
import io.larder.csi.volume.ResourceLookup;
import io.larder.os.MountTable;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.Semaphore;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * All the mounts of this node. There is one for each {@link MountSpec}: a file system, a path in
 * it, and a set of options.
 */
final class SharedMounts {
  private static final Logger LOG = LoggerFactory.getLogger(SharedMounts.class);

  private static final Duration RETRY_PAUSE = Duration.ofSeconds(30);

  private final Environment env;
  private final Mounter mounter;
  private final NodeSettings node;
  private final ResourceLookup resources;
  private final MountPods pods;
  private final SharedMount.NodeContext context;
  private final List<SharedMount> mounts = new CopyOnWriteArrayList<>();

  /** Adopts the mounts of an earlier plugin, whose servers will return their descriptors. */
  SharedMounts(
      Environment env,
      Mounter mounter,
      NodeSettings node,
      ResourceLookup resources,
      MountPods pods,
      MountEvents events) {
    this.env = env;
    this.mounter = mounter;
    this.context = new SharedMount.NodeContext(mounter, node, pods, events, new Semaphore(1));
    this.node = node;
    this.resources = resources;
    this.pods = pods;
    MountTable table = mounter.table();
    var unmounted = new ArrayList<MountDirectory>();
    for (MountDirectory directory : MountDirectory.findAll(node)) {
      tryRun(
          () -> {
            if (directory.mounted(table).isPresent()) {
              MountSpec spec = MountSpec.read(directory.specFile());
              add(directory, spec, /* isAdopted= */ true, null);
            } else {
              unmounted.add(directory);
            }
          });
    }
    unmounted.forEach(
        directory -> env.start("mount-" + directory.name(), () -> cleanUpAfterReboot(directory)));
  }

  /**
   * Removes what is left of a mount from before the node rebooted. The directory is kept until any
   * staged blocks have a new mount, because it holds their spec.
   */
  private void cleanUpAfterReboot(MountDirectory directory) {
    retryUntilDone(() -> pods.deleteAll(directory.name()));
    if (Files.exists(directory.specFile())) {
      tryRun(() -> resumeUploads(MountSpec.read(directory.specFile())));
    }
    retryUntilDone(() -> SharedMount.remove(mounter, directory, pods));
  }

  /**
   * Creates a mount to upload staged blocks, if there are any. This cannot wait for a pod, because
   * there might never be another that asks for this mount on this node.
   */
  private void resumeUploads(MountSpec spec) {
    retryUntilDone(
        () -> {
          if (node.hasStagedBlocks(spec, Optional.empty())
              && node.hasStagedBlocks(
                  spec, resources.fileSystem(spec.namespace(), spec.fileSystem()).uuid())) {
            create(spec, resources.access(spec.namespace(), spec.fileSystem()));
          }
        });
  }

  private void retryUntilDone(Runnable work) {
    while (!tryRun(work)) {
      env.sleep(RETRY_PAUSE);
    }
  }

  /**
   * Bind-mounts the mount with this spec at the target, and first creates the mount if there is
   * none.
   */
  void bind(MountSpec spec, PublishTarget target, Workload workload) {
    boolean bound;
    do {
      bound =
          find(spec)
              .orElseGet(() -> create(spec, resources.access(spec.namespace(), spec.fileSystem())))
              .bind(target, workload);
    } while (!bound);
  }

  /** The mount that is published at this target, unless it has ended. */
  Optional<SharedMount> publishedAt(Path target) {
    MountTable table = mounter.table();
    return table
        .at(mounter.canonical(target))
        .flatMap(
            bind -> mounts.stream().filter(mount -> mount.isSourceOf(bind, table)).findFirst());
  }

  private Optional<SharedMount> find(MountSpec spec) {
    return mounts.stream().filter(mount -> mount.serves(spec)).findFirst();
  }

  private synchronized SharedMount create(MountSpec spec, Access access) {
    Optional<SharedMount> existing = find(spec);
    if (existing.isPresent()) {
      return existing.get();
    }
    MountDirectory directory = MountDirectory.create(mounter, node, spec);
    LOG.info("making the mount {} of {}/{}", directory.name(), spec.namespace(), spec.fileSystem());
    try {
      return add(directory, spec, /* isAdopted= */ false, access);
    } catch (LarderException e) {
      SharedMount.remove(mounter, directory, pods);
      throw e;
    }
  }

  private SharedMount add(
      MountDirectory directory, MountSpec spec, boolean isAdopted, @Nullable Access access) {
    var mount =
        new SharedMount(
            env,
            directory,
            spec,
            isAdopted,
            new MountAccess(env, spec, node, resources, access),
            context);
    mounts.add(mount);
    env.startLoop(
        "mount-" + directory.name(),
        () -> {
          mount.run();
          mounts.remove(mount);
          resumeUploads(spec);
        });
    return mount;
  }

  /** Runs the work, logs any expected failure, and returns whether it succeeded. */
  private static boolean tryRun(Runnable work) {
    try {
      work.run();
      return true;
    } catch (LarderException | KubernetesClientException | StatusRuntimeException e) {
      LOG.warn("cannot manage a mount: {}", e.getMessage());
      return false;
    }
  }
}

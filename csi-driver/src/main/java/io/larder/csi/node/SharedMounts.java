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

/** All the mounts of this node: one for each file system and set of options. */
final class SharedMounts {
  private static final Logger LOG = LoggerFactory.getLogger(SharedMounts.class);

  private static final Duration RETRY_PAUSE = Duration.ofSeconds(30);

  private final Environment env;
  private final Mounter mounter;
  private final NodeSettings node;
  private final ResourceLookup resources;
  private final MountPods pods;
  private final SharedMount.Plugin plugin;
  private final List<SharedMount> mounts = new CopyOnWriteArrayList<>();

  /**
   * Takes over the mounts of an earlier plugin, whose servers will bring their descriptors back.
   */
  SharedMounts(
      Environment env,
      Mounter mounter,
      NodeSettings node,
      ResourceLookup resources,
      MountPods pods,
      MountEvents events) {
    this.env = env;
    this.mounter = mounter;
    this.plugin = new SharedMount.Plugin(mounter, node, pods, events, new Semaphore(1));
    this.node = node;
    this.resources = resources;
    this.pods = pods;
    MountTable table = mounter.table();
    var left = new ArrayList<MountDirectory>();
    for (MountDirectory directory : MountDirectory.findAll(node)) {
      logFailure(
          () -> {
            if (directory.mounted(table).isPresent()) {
              MountSpec spec = MountSpec.read(directory.specFile());
              add(directory, spec, /* isAdopted= */ true, null);
            } else {
              left.add(directory);
            }
          });
    }
    left.forEach(directory -> env.start("mount-" + directory.name(), () -> clearUp(directory)));
  }

  /**
   * For a mount from before the node restarted. Its directory stays for as long as it is needed.
   */
  private void clearUp(MountDirectory directory) {
    insist(() -> pods.deleteAll(directory.name()));
    if (Files.exists(directory.specFile())) {
      logFailure(() -> resumeUploads(MountSpec.read(directory.specFile())));
    }
    insist(() -> SharedMount.remove(mounter, directory, pods));
  }

  /** Staged blocks get a mount, as no pod may ever ask for one on this node again. */
  private void resumeUploads(MountSpec spec) {
    insist(
        () -> {
          if (node.hasStagedBlocks(spec, Optional.empty())
              && node.hasStagedBlocks(
                  spec, resources.fileSystem(spec.namespace(), spec.fileSystem()).uuid())) {
            create(spec, resources.access(spec.namespace(), spec.fileSystem()));
          }
        });
  }

  private void insist(Runnable work) {
    while (!logFailure(work)) {
      env.sleep(RETRY_PAUSE);
    }
  }

  /** Shows the mount for this spec at the target, making the mount if there is none. */
  void bind(MountSpec spec, PublishTarget showing, Workload workload) {
    boolean bound;
    do {
      bound =
          find(spec)
              .orElseGet(() -> create(spec, resources.access(spec.namespace(), spec.fileSystem())))
              .bind(showing, workload);
    } while (!bound);
  }

  /** The mount that is bound here, unless it has ended. */
  Optional<SharedMount> shownAt(Path target) {
    MountTable table = mounter.table();
    return table
        .at(mounter.canonical(target))
        .flatMap(bind -> mounts.stream().filter(mount -> mount.isShownBy(bind, table)).findFirst());
  }

  private Optional<SharedMount> find(MountSpec spec) {
    return mounts.stream().filter(mount -> mount.serves(spec)).findFirst();
  }

  private synchronized SharedMount create(MountSpec spec, Access access) {
    Optional<SharedMount> raced = find(spec);
    if (raced.isPresent()) {
      return raced.get();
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
            plugin);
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

  /** Returns whether it worked. */
  private static boolean logFailure(Runnable work) {
    try {
      work.run();
      return true;
    } catch (LarderException | KubernetesClientException | StatusRuntimeException e) {
      LOG.warn("cannot look after a mount: {}", e.getMessage());
      return false;
    }
  }
}

package io.larder.csi.node;

import io.grpc.Status;
import io.larder.base.LarderException;
import io.larder.base.metrics.Metric;
import io.larder.config.GroupSettings;
import io.larder.csi.cgroup.GroupReaders;
import io.larder.csi.mountpod.MountSpec;
import io.larder.csi.volume.BoundClaim;
import io.larder.os.MountTable;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CopyOnWriteArrayList;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * All the mounts of this node. New pods share one for each {@link MountSpec}: a file system, a path
 * in it, and a set of options. A mount that has failed its {@link ReuseCheck} stays beside its
 * successor.
 */
final class SharedMounts {
  private static final Logger LOG = LoggerFactory.getLogger(SharedMounts.class);

  /** Limits the mounts that one call makes if each turns out to be stale. */
  private static final int MAX_REFUSALS = 3;

  private final NodeContext context;
  private final Mounter mounter;
  private final MountRemoval removal;
  private final List<SharedMount> mounts = new CopyOnWriteArrayList<>();

  SharedMounts(NodeContext context) {
    this.context = context;
    this.mounter = context.mounter();
    this.removal = new MountRemoval(context, this::findOrCreate);
  }

  MountRemoval removal() {
    return removal;
  }

  /**
   * Bind-mounts the mount with this spec at the target, and first creates the mount if there is
   * none.
   */
  void bind(MountSpec spec, PublishTarget target, Workload workload) {
    for (int refusals = 0; ; ) {
      SharedMount mount = findOrCreate(spec);
      if (mount.bind(target, workload)) {
        return;
      }
      Optional<String> refusal = mount.refusal();
      if (refusal.isPresent() && ++refusals == MAX_REFUSALS) {
        throw Status.UNAVAILABLE
            .withDescription("the node has no usable mount, as " + refusal.get())
            .asRuntimeException();
      }
    }
  }

  /** The mount that is published at this target, unless it has ended. */
  Optional<SharedMount> publishedAt(Path target) {
    MountTable table = mounter.table();
    return table
        .at(mounter.canonical(target))
        .flatMap(
            bind -> mounts.stream().filter(mount -> mount.isSourceOf(bind, table)).findFirst());
  }

  /** The UIDs of the pods that use the mount with this name. */
  List<String> usersOf(String mountName) {
    return mounts.stream()
        .filter(mount -> mount.name().equals(mountName))
        .flatMap(mount -> mount.binds().workloads().stream())
        .map(Workload::uid)
        .toList();
  }

  /** Drops the record of a bind mount that has been unmounted. */
  void onUnpublished(Path target) {
    mounts.stream()
        .map(SharedMount::binds)
        .filter(binds -> binds.argumentsAt(target).isPresent())
        .forEach(BindRecords::forgetUnmounted);
  }

  /** The rows of {@link Metric#CSI_PUBLISHED_VOLUME}. */
  Map<List<String>, Long> publishedVolumes() {
    var rows = new HashMap<List<String>, Long>();
    for (SharedMount mount : mounts) {
      for (BindRecords.Bind bind : mount.binds().all()) {
        Workload pod = bind.pod();
        String claim = bind.claim().map(BoundClaim::name).orElse("");
        rows.put(List.of(pod.uid(), pod.namespace(), pod.name(), claim, mount.name()), 1L);
      }
    }
    return rows;
  }

  /** The users of each mount that reads from a cache group. */
  List<GroupReaders> groupReaders() {
    var readers = new ArrayList<GroupReaders>();
    for (SharedMount mount : mounts) {
      String group = mount.spec().mountOptions().get(GroupSettings.NAME);
      if (!group.isEmpty()) {
        readers.add(
            new GroupReaders(
                mount.spec().namespace(),
                group,
                mount.binds().workloads().stream().map(Workload::uid).toList()));
      }
    }
    return readers;
  }

  private Optional<SharedMount> find(MountSpec spec) {
    return mounts.stream().filter(mount -> mount.serves(spec)).findFirst();
  }

  private SharedMount findOrCreate(MountSpec spec) {
    return find(spec)
        .orElseGet(
            () -> {
              CredentialSource credentials = credentialsFor(spec);
              // Nothing is mounted for a FileSystem whose Secret cannot be read.
              var _ = credentials.read();
              return create(spec, credentials);
            });
  }

  private synchronized SharedMount create(MountSpec spec, CredentialSource credentials) {
    Optional<SharedMount> existing = find(spec);
    if (existing.isPresent()) {
      return existing.get();
    }
    MountDirectory directory = MountDirectory.create(mounter, context.node(), spec);
    LOG.info("making the mount {} of {}/{}", directory.name(), spec.namespace(), spec.fileSystem());
    try {
      return add(directory, spec, /* isAdopted= */ false, credentials);
    } catch (LarderException e) {
      removal.unmount(directory);
      directory.delete();
      throw e;
    }
  }

  /** Adopts a mount of an earlier plugin, whose server will return the descriptors. */
  synchronized void adopt(MountDirectory directory, MountSpec spec) {
    add(directory, spec, /* isAdopted= */ true, credentialsFor(spec));
  }

  /** The mounts of one FileSystem share a source. */
  private CredentialSource credentialsFor(MountSpec spec) {
    return mounts.stream()
        .filter(mount -> mount.spec().uid().equals(spec.uid()))
        .map(mount -> mount.access().source())
        .findFirst()
        .orElseGet(() -> new CredentialSource(context, spec))
        .alsoFor(spec);
  }

  private SharedMount add(
      MountDirectory directory, MountSpec spec, boolean isAdopted, CredentialSource credentials) {
    var mount = new SharedMount(directory, spec, isAdopted, credentials, context);
    mounts.add(mount);
    context
        .env()
        .startLoop(
            "mount-" + directory.name(),
            () -> {
              mount.run();
              mounts.remove(mount);
              removal.remove(directory, mount.spec(), mount.mayHaveServer());
            });
    return mount;
  }
}

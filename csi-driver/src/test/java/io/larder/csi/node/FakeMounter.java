package io.larder.csi.node;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.handover.MountStatus;
import io.larder.os.Descriptor;
import io.larder.os.ErofsMounts;
import io.larder.os.MountTable;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicInteger;

/**
 * A {@link Mounter} whose table of mounts is in memory. Like the kernel's table, it outlives a node
 * plugin.
 */
public final class FakeMounter implements Mounter {
  private final List<MountTable.Entry> entries = new CopyOnWriteArrayList<>();
  private final Map<String, FakeFdStore> fdStores = new ConcurrentHashMap<>();
  private final AtomicInteger devices = new AtomicInteger();

  /** The directories that every mount holds, by their paths in it. */
  public final Map<String, Stat> directories = new ConcurrentHashMap<>();

  final Set<Path> chowned = ConcurrentHashMap.newKeySet();
  final AtomicInteger openDirectories = new AtomicInteger();
  volatile Runnable beforeOpen = () -> {};
  final Map<Integer, Set<String>> podsOfThreads = new ConcurrentHashMap<>();
  volatile boolean hasErofs = true;
  volatile boolean canAdopt = true;
  final Set<Path> noExecTargets = ConcurrentHashMap.newKeySet();

  /** The latest FD store of the mount with this name. */
  FakeFdStore fdStore(String mount) {
    return fdStores.get(mount);
  }

  List<MountTable.Entry> mountsAt(Path path) {
    return entries.stream().filter(entry -> entry.mountPoint().equals(path.toString())).toList();
  }

  void reboot() {
    entries.clear();
  }

  @Override
  public MountTable table() {
    return new MountTable(List.copyOf(entries));
  }

  @Override
  public Path canonical(Path path) {
    return path;
  }

  @Override
  public boolean isLarderMount(Path path) {
    return table().at(path).filter(MountTable.Entry::isLarder).isPresent();
  }

  @Override
  public Set<String> podsOf(int thread) {
    return podsOfThreads.getOrDefault(thread, Set.of());
  }

  @Override
  public MountFdStore mount(MountDirectory directory, MountFdStore.Owner owner) {
    entries.add(
        new MountTable.Entry(
            "0:" + devices.incrementAndGet(),
            "/",
            directory.mountPoint().toString(),
            "fuse.larder"));
    return listen(directory, new FakeFdStore(owner, MountStatus.DescriptorState.HELD));
  }

  @Override
  public MountFdStore adopt(MountDirectory directory, MountFdStore.Owner owner) {
    if (!canAdopt) {
      throw new LarderException(Reason.SYSTEM, "cannot listen");
    }
    return listen(directory, new FakeFdStore(owner, MountStatus.DescriptorState.AWAITED));
  }

  private FakeFdStore listen(MountDirectory directory, FakeFdStore fdStore) {
    fdStores.put(directory.name(), fdStore);
    return fdStore;
  }

  @Override
  public void bind(Path source, Path target) {
    MountTable.Entry mount = table().containing(source).orElseThrow();
    entries.add(
        new MountTable.Entry(
            mount.device(),
            "/" + Path.of(mount.mountPoint()).relativize(source),
            target.toString(),
            mount.type()));
  }

  @Override
  public void bindWithoutExec(Path source, Path target, boolean isReadOnly) {
    bind(source, target);
    noExecTargets.add(target);
  }

  @Override
  public void mountImage(Descriptor image, Path mountPoint) {
    if (!hasErofs) {
      throw new LarderException(Reason.SYSTEM, "No such device");
    }
    entries.add(
        new MountTable.Entry(
            "0:" + devices.incrementAndGet(), "/", mountPoint.toString(), ErofsMounts.TYPE));
  }

  @Override
  public void bindFromImage(Path mountPoint, List<String> names, Path target) {
    bind(mountPoint.resolve(String.join("/", names)), target);
  }

  @Override
  public void detach(Path mountPoint) {
    entries.remove(table().at(mountPoint).orElseThrow());
  }

  @Override
  public void abort(Path mountPoint) {
    detach(mountPoint);
  }

  @Override
  public void chownToMountPods(Path directory) {
    chowned.add(directory);
  }

  @Override
  public Directory open(Path mountPoint, List<String> names) {
    beforeOpen.run();
    String path = String.join("/", names);
    if (!directories.containsKey(path)) {
      throw new LarderException(Reason.NO_SUCH_NAME, "cannot open the directory '/" + path + "'");
    }
    openDirectories.incrementAndGet();
    return new Directory() {
      @Override
      public Path path() {
        return mountPoint.resolve(path);
      }

      @Override
      public Stat stat() {
        return directories.get(path);
      }

      @Override
      public void setModeAndGroup(int mode, int gid) {
        directories.put(path, new Stat(stat().inode(), gid, mode));
      }

      @Override
      public void close() {
        openDirectories.decrementAndGet();
      }
    };
  }
}

package io.larder.csi.node;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.util.Objects.requireNonNull;

import io.larder.base.concurrent.Environment;
import io.larder.config.Settings;
import io.larder.crds.PodDefaults;
import io.larder.csi.cgroup.PodCgroups;
import io.larder.handover.CheckResult;
import io.larder.handover.FdStore;
import io.larder.handover.FdStoreCalls;
import io.larder.handover.MountAssignment;
import io.larder.handover.MountDescriptors;
import io.larder.handover.MountStatus;
import io.larder.handover.claims.ClaimProvider;
import io.larder.os.Descriptor;
import io.larder.os.ErofsMounts;
import io.larder.os.MountTable;
import io.larder.os.Mounts;
import io.larder.os.OpenDirectory;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/** The real {@link Mounter}, which uses Linux's system calls and needs CAP_SYS_ADMIN. */
public record KernelMounter(Environment env) implements Mounter {
  @Override
  public MountTable table() {
    return MountTable.read();
  }

  @Override
  public Path canonical(Path path) {
    return Mounts.canonical(path);
  }

  @Override
  public boolean isLarderMount(Path path) {
    return Mounts.isLarderMount(path);
  }

  @Override
  public Set<String> podsOf(int thread) {
    try {
      return PodCgroups.podsIn(
          Files.readString(Path.of("/proc", Integer.toString(thread), "cgroup"), ISO_8859_1));
    } catch (IOException e) {
      return Set.of();
    }
  }

  @Override
  public MountFdStore mount(MountDirectory directory, MountFdStore.Owner owner) {
    MountDescriptors descriptors =
        MountDescriptors.mount(
            canonical(directory.mountPoint()), owner.options().get(Settings.READ_ONLY));
    return new SocketFdStore(listen(directory, descriptors, owner), () -> false);
  }

  @Override
  public MountFdStore adopt(MountDirectory directory, MountFdStore.Owner owner) {
    FdStore fdStore = listen(directory, null, owner);
    fdStore.markLive();
    var answeredNanos = new AtomicLong(env.nanoTime());
    fdStore.awaitDescriptorsWhileAlive(
        () -> {
          FdStoreCalls.markThisThread();
          boolean isDead = Mounts.askIfDead(directory.mountPoint());
          answeredNanos.set(env.nanoTime());
          return isDead;
        });
    long timeoutNanos = owner.options().get(Settings.RESTART_TIMEOUT).toNanos();
    return new SocketFdStore(fdStore, () -> env.nanoTime() - answeredNanos.get() > timeoutNanos);
  }

  private FdStore listen(
      MountDirectory directory, @Nullable MountDescriptors descriptors, MountFdStore.Owner owner) {
    return new FdStore(
        env,
        directory.socket(),
        descriptors,
        owner.options(),
        owner.assignment(),
        owner.onChange());
  }

  @Override
  public void bind(Path source, Path target) {
    Mounts.bind(source, target);
  }

  /**
   * A change of flags does not propagate to the node, whereas a new bind mount takes its flags
   * along. So they are set on a first bind mount, which only this container sees.
   */
  @Override
  public void bindWithoutExec(Path source, Path target, boolean isReadOnly) throws IOException {
    Path first = Files.createTempDirectory("bind");
    try {
      Mounts.bind(source, first);
      try {
        Mounts.forbidExec(first, isReadOnly);
        Mounts.bind(first, target);
      } finally {
        Mounts.detach(first);
      }
    } finally {
      Files.delete(first);
    }
  }

  @Override
  public void mountImage(Descriptor image, Path mountPoint) {
    ErofsMounts.mount(image, mountPoint);
  }

  @Override
  public void bindFromImage(Path mountPoint, List<String> names, Path target) {
    try (var directory = OpenDirectory.beneath(mountPoint, names)) {
      Mounts.bind(directory.path(), target);
    }
  }

  @Override
  public void detach(Path mountPoint) {
    Mounts.detach(mountPoint);
  }

  @Override
  public void abort(Path mountPoint) {
    Mounts.abort(mountPoint);
  }

  @Override
  public void chownToMountPods(Path directory) throws IOException {
    Files.setAttribute(directory, "unix:uid", (int) PodDefaults.USER);
  }

  @Override
  public Directory open(Path mountPoint, List<String> names) {
    FdStoreCalls.markThisThread();
    return new KernelDirectory(OpenDirectory.beneath(mountPoint, names));
  }

  private record SocketFdStore(FdStore fdStore, BooleanSupplier stalled) implements MountFdStore {
    @Override
    public boolean isStalled() {
      return stalled.getAsBoolean();
    }

    @Override
    public MountStatus status() {
      return fdStore.status();
    }

    @Override
    public void dismiss(MountStatus.Server server) {
      fdStore.dismiss(server);
    }

    @Override
    public CompletableFuture<CheckResult> check(MountStatus.Server server) {
      return fdStore.check(server);
    }

    @Override
    public Optional<Descriptor> openImage() {
      return fdStore.openImage();
    }

    @Override
    public void announceClaims(ClaimProvider provider) {
      fdStore.announceClaims(provider);
    }

    @Override
    public void renewCredentials(MountAssignment current) {
      fdStore.renewCredentials(current);
    }

    @Override
    public void close() {
      fdStore.close();
    }
  }

  private record KernelDirectory(OpenDirectory directory) implements Directory {
    @Override
    public Path path() {
      return directory.path();
    }

    @Override
    public Stat stat() throws IOException {
      Map<String, Object> found = Files.readAttributes(path(), "unix:ino,gid,mode");
      return new Stat(
          (long) requireNonNull(found.get("ino")),
          (int) requireNonNull(found.get("gid")),
          (int) requireNonNull(found.get("mode")));
    }

    @Override
    public void setModeAndGroup(int mode, int gid) throws IOException {
      Files.setAttribute(path(), "unix:mode", mode);
      Files.setAttribute(path(), "unix:gid", gid);
    }

    @Override
    public void close() {
      directory.close();
    }
  }
}

package io.larder.supervisor;

import io.larder.base.LarderException;
import io.larder.os.Descriptor;
import io.larder.os.ErofsMounts;
import io.larder.os.MountTable;
import io.larder.os.Mounts;
import io.larder.os.OpenDirectory;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.stream.StreamSupport;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A sealed image that the kernel has mounted by itself, in the place of the FUSE mount that found
 * it resident. That mount moves to its {@link SocketDirectory}, and lives as long as the kernel's.
 * Its server keeps the copy in the cache, scrubs it, and answers {@code larder stats}.
 */
public final class KernelMount {
  private static final Logger LOG = LoggerFactory.getLogger(KernelMount.class);

  /** Where programs see the image. */
  private final Path mountPoint;

  private final SocketDirectory sockets;

  private KernelMount(Path mountPoint, SocketDirectory sockets) {
    this.mountPoint = mountPoint;
    this.sockets = sockets;
  }

  /** Returns the mount at this path, if it is an image that Larder has had the kernel mount. */
  public static Optional<KernelMount> at(Path mountPoint) {
    MountTable table = MountTable.read();
    return table
        .at(mountPoint)
        .filter(entry -> entry.type().equals(ErofsMounts.TYPE))
        .flatMap(_ -> SocketDirectory.find(mountPoint))
        .map(sockets -> new KernelMount(mountPoint, sockets))
        .filter(mount -> table.at(mount.fuseMountPoint()).isPresent());
  }

  /**
   * Replaces a new FUSE mount. Returns empty, and leaves that as it is, if the kernel cannot mount
   * the image.
   */
  static Optional<KernelMount> replace(
      Path mountPoint, SocketDirectory fuse, Descriptor image, String subdir) {
    Path staging = fuse.stagingMountPoint();
    try {
      Files.createDirectories(staging);
      Files.createDirectories(fuse.hiddenMountPoint());
      ErofsMounts.mount(image, staging);
    } catch (IOException | LarderException e) {
      LOG.info(
          "Larder reads the image itself, as the kernel does not: {}", LarderException.describe(e));
      return Optional.empty();
    }
    List<String> names =
        StreamSupport.stream(Path.of("/", subdir).normalize().spliterator(), false)
            .map(Path::toString)
            .toList();
    try (var top = OpenDirectory.beneath(staging, names)) {
      Mounts.bind(mountPoint, fuse.hiddenMountPoint());
      Mounts.detach(mountPoint);
      Mounts.bind(top.path(), mountPoint);
    } finally {
      Mounts.detach(staging);
    }
    return Optional.of(new KernelMount(mountPoint, fuse.alsoFor(mountPoint)));
  }

  /** Returns the mount in which a path without symbolic links lies, if it is such an image. */
  public static Optional<KernelMount> containing(Path path, MountTable mounts) {
    return mounts.containing(path).flatMap(mount -> at(Path.of(mount.mountPoint())));
  }

  /** Returns the place in the FUSE mount that has the same file as this path of the image. */
  public Path inFuseMount(Path path) {
    return fuseMountPoint().resolve(mountPoint.relativize(path));
  }

  public Path fuseMountPoint() {
    return sockets.hiddenMountPoint();
  }

  /** Ends the FUSE mount once the image is mounted nowhere, not even by a bind mount. */
  public void endIfUnmounted() {
    MountTable table = MountTable.read();
    if (table.entries().stream().noneMatch(this::isImage)
        && table.at(fuseMountPoint()).isPresent()) {
      try {
        Mounts.abort(fuseMountPoint());
      } catch (LarderException e) {
        LOG.debug("another process has unmounted it first: {}", e.getMessage());
      }
    }
  }

  private boolean isImage(MountTable.Entry entry) {
    return entry.device().equals(sockets.device())
        && entry.type().equals(ErofsMounts.TYPE)
        && sockets.isLinked();
  }

  /** Detaches the image. Programs that have its files open can go on reading them. */
  void end() {
    if (MountTable.read().at(mountPoint).filter(this::isImage).isPresent()) {
      Mounts.detach(mountPoint);
    }
    sockets.deleteLink();
  }
}

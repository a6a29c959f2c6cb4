package io.larder.cli.flags;

import io.larder.base.LarderException;
import io.larder.os.MountTable;
import io.larder.supervisor.KernelMount;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Optional;

/**
 * A path inside a Larder mount, with its symbolic links resolved. For an image that the kernel has
 * mounted, it is the same path in the FUSE mount behind that.
 */
public record PathInMount(Path mountPoint, Path path) {
  /**
   * Resolves a path, and throws if it is not in a Larder mount.
   *
   * @param alternative for the error message: the flags that make the command take a path in a
   *     volume instead
   */
  public static PathInMount of(String given, MountTable mounts, String alternative) {
    Path path;
    try {
      path = Path.of(given).toRealPath();
    } catch (IOException e) {
      throw LarderException.system("find '" + given + "'", e);
    }
    Optional<KernelMount> image = KernelMount.containing(path, mounts);
    if (image.isPresent()) {
      return new PathInMount(image.get().fuseMountPoint(), image.get().inFuseMount(path));
    }
    return mounts
        .containing(path)
        .filter(MountTable.Entry::isLarder)
        .map(mount -> new PathInMount(Path.of(mount.mountPoint()), path))
        .orElseThrow(
            () ->
                LarderException.invalid(
                    "'"
                        + given
                        + "' is not in a Larder mount; for a path in a volume, add "
                        + alternative));
  }

  public long inode() {
    try {
      return (Long) Files.getAttribute(path, "unix:ino");
    } catch (IOException e) {
      throw LarderException.system("find " + path, e);
    }
  }
}

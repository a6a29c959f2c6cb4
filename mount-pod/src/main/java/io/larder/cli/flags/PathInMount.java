package io.larder.cli.flags;

import io.larder.base.LarderException;
import io.larder.os.MountTable;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;

/** A path that lies in a Larder mount, with its symbolic links followed. */
public record PathInMount(Path mountPoint, Path path) {
  /**
   * {@code alternative} names the flags with which the command takes a path in a volume instead.
   */
  public static PathInMount of(String given, MountTable mounts, String alternative) {
    Path path;
    try {
      path = Path.of(given).toRealPath();
    } catch (IOException e) {
      throw LarderException.system("find '" + given + "'", e);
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

package io.larder.supervisor;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.os.Mounts;
import io.larder.os.Posix;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/** Validates and creates the mount points that users name. */
public final class MountPoints {
  private MountPoints() {}

  /** The message that tells a user that a mount is ready. */
  public static String readyMessage(Path mountPoint, String readOnlyBecause) {
    return mountPoint
        + " is ready"
        + (readOnlyBecause.isEmpty() ? "" : ", read-only: " + readOnlyBecause);
  }

  /**
   * Returns the canonical mount point, and creates it if it is missing. The server's own files,
   * such as its cache and its log, must not be inside it, because the server would then wait for
   * itself.
   */
  public static Path prepare(Path given, List<Path> ownFiles, boolean usesLibfuse) {
    if (usesLibfuse && Posix.uid() != 0) {
      throw LarderException.unsupported("only root can mount with fuse=jnr");
    }
    Path mountPoint = Mounts.canonical(given);
    boolean isMounted = Mounts.isLarderMount(mountPoint);
    if (isMounted && usesLibfuse) {
      throw new LarderException(
          Reason.SYSTEM,
          mountPoint
              + " is a Larder mount already, and fuse=jnr cannot take one over; run 'larder umount'"
              + " on it first");
    }
    for (Path own : ownFiles) {
      if (own.toAbsolutePath().normalize().startsWith(mountPoint)
          || Mounts.canonical(own).startsWith(mountPoint)) {
        throw LarderException.invalid(
            own + " lies in the mount point, where the mount would wait for itself");
      }
    }
    try {
      return isMounted ? mountPoint : Files.createDirectories(mountPoint);
    } catch (IOException e) {
      throw LarderException.system("use the mount point " + mountPoint, e);
    }
  }
}

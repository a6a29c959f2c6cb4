package io.larder.csi.node;

import io.larder.base.LarderException;
import io.larder.config.Options;
import io.larder.config.SealedSettings;
import io.larder.config.Settings;
import io.larder.csi.volume.VolumeParameters;
import io.larder.os.Descriptor;
import io.larder.os.ErofsMounts;
import io.larder.os.MountTable;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;

/**
 * The EROFS mounts of one sealed mount's image. Pods share one through bind mounts, and with it the
 * page cache.
 *
 * <p>A mount point is named after the resident copy that is mounted there, so a restarted plugin
 * needs no record of them. There is usually one. If the cache has replaced its copy, for example
 * because it was damaged, new pods get a mount of the new copy, and the old mount ends with its
 * last pod.
 */
final class ImageMounts {
  private final Mounter mounter;
  private final MountDirectory directory;
  private final MountFdStore fdStore;
  private final Options options;

  ImageMounts(Mounter mounter, MountDirectory directory, MountFdStore fdStore, Options options) {
    this.mounter = mounter;
    this.directory = directory;
    this.fdStore = fdStore;
    this.options = options;
  }

  /** Whether the kernel may mount the image of a mount that has these options. */
  static boolean areAllowed(Options options) {
    return SealedSettings.isSealed(options) && options.get(SealedSettings.KERNEL_MOUNT);
  }

  static boolean isImageAt(Mounter mounter, Path path) {
    return mounter
        .table()
        .at(mounter.canonical(path))
        .filter(entry -> entry.type().equals(ErofsMounts.TYPE))
        .isPresent();
  }

  /**
   * Bind-mounts the image at the target. Returns false if no validated copy is resident.
   *
   * @throws LarderException if the kernel cannot mount it
   */
  synchronized boolean bind(Path target) throws IOException {
    try (Descriptor copy = fdStore.openImage().orElse(null)) {
      if (copy == null) {
        return false;
      }
      Path mountPoint = mountPointOf(copy);
      if (!isImageAt(mounter, mountPoint)) {
        mounter.mountImage(copy, Files.createDirectories(mountPoint));
      }
      mounter.bindFromImage(
          mountPoint,
          VolumeParameters.splitPath(options.get(Settings.SUBDIR)),
          Files.createDirectories(target));
      return true;
    }
  }

  private Path mountPointOf(Descriptor copy) throws IOException {
    Descriptor.Status status = copy.status();
    return directory.imageMountPoint(
        status.device() + "-" + status.inode() + "-" + status.changedNanos());
  }

  /**
   * Unmounts the copies that no pod uses and no new pod would get, which frees their disk space.
   * The current copy stays mounted, so that the next pod finds its pages in memory.
   */
  synchronized void removeStale() {
    for (Path mountPoint : directory.imageMountPoints()) {
      MountTable table = mounter.table();
      boolean isBound =
          table
              .at(mounter.canonical(mountPoint))
              .filter(image -> directory.isBound(image.device(), table))
              .isPresent();
      if (!isBound && !isCurrent(mountPoint)) {
        remove(mounter, mountPoint);
      }
    }
  }

  private boolean isCurrent(Path mountPoint) {
    try (Descriptor copy = fdStore.openImage().orElse(null)) {
      return copy != null && mountPointOf(copy).equals(mountPoint);
    } catch (IOException e) {
      return false;
    }
  }

  /** Unmounts an image and deletes its mount point. Pods that have it bind-mounted keep reading. */
  static void remove(Mounter mounter, Path mountPoint) {
    if (isImageAt(mounter, mountPoint)) {
      mounter.detach(mountPoint);
    }
    try {
      Files.deleteIfExists(mountPoint);
    } catch (IOException e) {
      throw LarderException.system("remove " + mountPoint, e);
    }
  }
}

package io.larder.backend.volume.staging;

import io.larder.base.LarderException;
import io.larder.os.MountTable;
import java.nio.file.Path;
import java.util.Set;

/** Refuses to stage blocks on storage that disappears with its process, container or pod. */
final class DurabilityCheck {
  private static final Set<String> EPHEMERAL_TYPES =
      Set.of("tmpfs", "ramfs", "devtmpfs", "overlay", "fuse.fuse-overlayfs");
  private static final String EMPTY_DIR = "kubernetes.io~empty-dir";

  private DurabilityCheck() {}

  static void require(Path directory, MountTable mounts) {
    mounts
        .containing(directory)
        .ifPresent(
            mount -> {
              if (EPHEMERAL_TYPES.contains(mount.type())) {
                throw refusal(directory, "on " + mount.type());
              } else if (mount.root().contains(EMPTY_DIR)
                  || directory.toString().contains(EMPTY_DIR)) {
                throw refusal(directory, "in an emptyDir");
              }
            });
  }

  private static LarderException refusal(Path directory, String where) {
    return LarderException.invalid(
        "writeback needs a cache-dir on a disk that outlives this process and its pod, but "
            + directory
            + " is "
            + where);
  }
}

package io.larder.csi.mountpod;

import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.TextFiles;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.csi.volume.MountPodOptions;
import java.nio.file.Path;
import java.util.List;

/**
 * Describes what a mount serves. Volumes with equal specs share one mount. The spec is stored on
 * the node as {@code spec.json}, where a restarted plugin reads it, possibly one of another
 * release. Its components therefore cannot be renamed, and it holds no secret.
 *
 * @param uid the FileSystem's UID, so that a FileSystem that is deleted and recreated gets a new
 *     mount
 */
public record MountSpec(
    int version,
    String namespace,
    String fileSystem,
    String uid,
    List<String> options,
    MountPodOptions pod) {
  private static final int VERSION = 1;

  public static MountSpec of(FileSystem fileSystem, Options options, MountPodOptions pod) {
    ObjectMeta metadata = fileSystem.getMetadata();
    return new MountSpec(
        VERSION,
        metadata.getNamespace(),
        metadata.getName(),
        metadata.getUid(),
        options.items(),
        pod);
  }

  public Options mountOptions() {
    return Options.restore(Settings.MOUNT, options);
  }

  /**
   * The mount's cache directories on the node, one on each disk, or none if its cache is not on a
   * host path. Each FileSystem has its own directories. They cannot be told apart by the volume's
   * UUID alone, because a tenant can give its volume the UUID of another tenant's.
   */
  public List<Path> cacheDirectories(Installation installation) {
    if (pod.disk() != MountPodOptions.Disk.HOST_PATH) {
      return List.of();
    }
    List<String> disks =
        pod.hostPaths().isEmpty() ? List.of(installation.node().cacheDir()) : pod.hostPaths();
    return disks.stream().map(disk -> Path.of(disk, namespace, fileSystem)).toList();
  }

  public static MountSpec read(Path file) {
    MountSpec spec = Json.read(TextFiles.read(file), MountSpec.class, file.toString());
    if (spec.version() != VERSION) {
      throw LarderException.unsupported(
          file + " has version " + spec.version() + ", and this Larder knows only " + VERSION);
    }
    return spec;
  }
}

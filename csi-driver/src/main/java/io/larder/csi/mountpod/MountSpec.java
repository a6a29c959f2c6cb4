package io.larder.csi.mountpod;

import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.TextFiles;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.csi.volume.MountPodOptions;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.stream.Stream;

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

  /** The spec of a mount that only uploads the blocks that are staged on this cache disk. */
  public static MountSpec ofUploader(FileSystem fileSystem, String disk) {
    return of(
        fileSystem,
        Options.NONE.with(Settings.WRITEBACK, "true"),
        new MountPodOptions(Map.of(), Map.of(), MountPodOptions.Disk.HOST_PATH, List.of(disk), ""));
  }

  public MountSpec with(Options changed) {
    return new MountSpec(version, namespace, fileSystem, uid, changed.items(), pod);
  }

  /** Whether written blocks may exist only on this node for a while. */
  public boolean stagesBlocks() {
    Options all = mountOptions();
    return all.get(Settings.WRITEBACK) && !all.get(Settings.READ_ONLY);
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

  /** Fails unless the record is complete, and this release knows its version and its options. */
  public static MountSpec read(Path file) {
    record Header(int version) {}
    String text = TextFiles.read(file);
    int version = Json.read(text, Header.class, file.toString()).version();
    if (version != VERSION) {
      throw LarderException.unsupported(
          file + " has version " + version + ", and this Larder knows only " + VERSION);
    }
    return Json.read(text, MountSpec.class, file.toString()).checked(file.toString());
  }

  /** Rebuilds a spec from what the mount's pod says about it. */
  static MountSpec restore(
      String namespace, String fileSystem, String uid, List<String> options, MountPodOptions pod) {
    return new MountSpec(VERSION, namespace, fileSystem, uid, options, pod)
        .checked("the description in the mount's pod");
  }

  private MountSpec checked(String what) {
    if (Stream.of(namespace, fileSystem, uid, options, pod).anyMatch(Objects::isNull)
        || Stream.of(pod.requests(), pod.limits(), pod.disk(), pod.hostPaths(), pod.storageClass())
            .anyMatch(Objects::isNull)
        || !options.stream().allMatch(item -> item != null && item.contains("="))) {
      throw new LarderException(Reason.CORRUPT, what + " is incomplete");
    }
    try {
      var _ = mountOptions();
    } catch (LarderException e) {
      throw LarderException.unsupported(what + " cannot be used: " + e.getMessage());
    }
    return this;
  }
}

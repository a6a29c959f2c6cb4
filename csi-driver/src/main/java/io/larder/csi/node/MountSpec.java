package io.larder.csi.node;

import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.TextFiles;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.crds.FileSystem;
import io.larder.csi.mountpod.MountPodOptions;
import java.nio.file.Path;
import java.util.List;

/**
 * What a mount serves; volumes with equal specs share one. It is kept on the node, for a plugin
 * that restarts, and holds no secret.
 *
 * @param uid the FileSystem's, so that one that is made again gets a new mount
 */
public record MountSpec(
    int version,
    String namespace,
    String fileSystem,
    String uid,
    List<String> options,
    MountPodOptions pod) {
  private static final int VERSION = 1;

  static MountSpec of(FileSystem fileSystem, Options options, MountPodOptions pod) {
    ObjectMeta about = fileSystem.getMetadata();
    return new MountSpec(
        VERSION, about.getNamespace(), about.getName(), about.getUid(), options.items(), pod);
  }

  public Options mountOptions() {
    return Options.restore(Settings.MOUNT, options);
  }

  static MountSpec read(Path file) {
    MountSpec spec = Json.read(TextFiles.read(file), MountSpec.class, file.toString());
    if (spec.version() != VERSION) {
      throw LarderException.unsupported(
          file + " has version " + spec.version() + ", and this Larder knows only " + VERSION);
    }
    return spec;
  }
}

package io.larder.csi.node;

import io.larder.backend.volume.staging.Staging;
import io.larder.base.LarderException;
import io.larder.config.Settings;
import io.larder.crds.Api;
import io.larder.crds.Installation;
import io.larder.csi.mountpod.MountSpec;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Optional;
import java.util.stream.Stream;

/**
 * The node plugin's settings, which come from the chart, and the paths on the node that follow from
 * them.
 */
public record NodeSettings(String nodeName, Installation installation) {
  /** Reads the settings, and fails unless the kubelet's root directory is where the chart says. */
  public static NodeSettings fromEnvironment(Installation installation) {
    var node = new NodeSettings(Installation.setting("LARDER_NODE_NAME"), installation);
    if (!Files.isDirectory(
        node.kubeletDirectory().resolve("pods").resolve(Installation.setting("LARDER_POD_UID")))) {
      throw LarderException.invalid(
          node.kubeletDirectory()
              + " is not the kubelet's root on "
              + node.nodeName()
              + "; set the chart's value node.kubeletDir");
    }
    return node;
  }

  Path kubeletDirectory() {
    return Path.of(installation.node().kubeletDir());
  }

  /**
   * The parent of all mount directories. It is outside the CSI socket's directory, because the
   * sidecars mount that one and would keep the mounts alive.
   */
  Path mountsDirectory() {
    return kubeletDirectory().resolve("plugins/" + Api.DRIVER + "-mounts");
  }

  /**
   * Whether the mount's cache holds staged blocks. These exist only on this node, and only a mount
   * pod can upload them. If the UUID is known, blocks of an earlier volume with the same name are
   * ignored.
   */
  boolean hasStagedBlocks(MountSpec spec, Optional<String> uuid) {
    return spec.mountOptions().get(Settings.WRITEBACK)
        && spec.cacheDirectories(installation).stream()
            .anyMatch(cache -> hasStagedBlocks(cache, uuid));
  }

  private static boolean hasStagedBlocks(Path cache, Optional<String> uuid) {
    try (Stream<Path> volumes = Files.list(cache)) {
      return volumes
          .filter(volume -> uuid.map(String.valueOf(volume.getFileName())::equals).orElse(true))
          .anyMatch(Staging::hasBlocks);
    } catch (IOException e) {
      return false;
    }
  }
}

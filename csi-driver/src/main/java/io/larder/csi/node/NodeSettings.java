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

/** What the chart tells a node plugin. */
public record NodeSettings(String nodeName, Installation installation) {
  /** Fails unless the kubelet that runs this pod has its root where the chart says. */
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
   * Apart from the CSI socket's directory, whose sidecars would otherwise hold on to the mounts.
   */
  Path mountsDirectory() {
    return kubeletDirectory().resolve("plugins/" + Api.DRIVER + "-mounts");
  }

  /**
   * They are only on this node, and only a mount pod can upload them. Those of an earlier volume of
   * the same name do not count, if the UUID is known.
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

package io.larder.csi.node;

import io.larder.base.LarderException;
import io.larder.crds.Api;
import io.larder.crds.Installation;
import java.nio.file.Files;
import java.nio.file.Path;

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
}

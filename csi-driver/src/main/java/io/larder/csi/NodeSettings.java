package io.larder.csi;

import io.larder.crds.Api;
import io.larder.crds.PodDefaults;
import java.nio.file.Path;

/**
 * What the chart tells a node plugin. Both directories have the same path here as on the node.
 *
 * @param namespace Larder's own, where mount pods run
 */
record NodeSettings(
    String nodeName,
    String namespace,
    Path kubeletDirectory,
    Path cacheDirectory,
    String priorityClass,
    PodDefaults pods) {

  static NodeSettings fromEnvironment() {
    return new NodeSettings(
        PodDefaults.setting("LARDER_NODE_NAME"),
        PodDefaults.setting("LARDER_NAMESPACE"),
        Path.of(PodDefaults.setting("LARDER_KUBELET_DIR")),
        Path.of(PodDefaults.setting("LARDER_NODE_CACHE_DIR")),
        PodDefaults.setting("LARDER_PRIORITY_CLASS"),
        PodDefaults.fromEnvironment());
  }

  /**
   * Apart from the CSI socket's directory, whose sidecars would otherwise hold on to the mounts.
   */
  Path mountsDirectory() {
    return kubeletDirectory.resolve("plugins/" + Api.DRIVER + "-mounts");
  }

  /** One for each FileSystem, since a tenant can give its volume the UUID of another's. */
  Path cacheOf(MountSpec spec) {
    return cacheDirectory.resolve(spec.namespace()).resolve(spec.fileSystem());
  }
}

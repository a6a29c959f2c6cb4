package io.larder.csi.mountpod;

import java.nio.file.Path;
import java.util.function.BooleanSupplier;

/**
 * The mount that a mount pod is created to serve.
 *
 * @param name the mount's unique name, which also labels its pods
 * @param socket the path on the node of the socket at which the mount's FD store listens
 * @param hasOwnIdentity whether the FileSystem now has a cloud identity, and so needs none of
 *     Larder's
 */
public record ServedMount(
    String name, Path socket, MountSpec spec, BooleanSupplier hasOwnIdentity) {
  public ServedMount(String name, Path socket, MountSpec spec) {
    this(name, socket, spec, () -> false);
  }

  ServedMount with(MountSpec changed) {
    return new ServedMount(name, socket, changed, hasOwnIdentity);
  }
}

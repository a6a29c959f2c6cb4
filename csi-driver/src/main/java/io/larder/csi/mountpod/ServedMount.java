package io.larder.csi.mountpod;

import java.nio.file.Path;

/**
 * The mount that a mount pod is created to serve.
 *
 * @param name the mount's unique name, which also labels its pods
 * @param socket the path on the node of the socket at which the mount's FD store listens
 */
public record ServedMount(String name, Path socket, MountSpec spec) {}

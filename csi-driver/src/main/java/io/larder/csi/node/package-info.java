/**
 * The node plugin, which makes the node's FUSE mounts, is their FD store (see {@link
 * io.larder.handover}), and bind-mounts them into pods.
 *
 * <p>Start with {@link io.larder.csi.node.NodeService}, which handles the kubelet's calls. {@code
 * SharedMounts} finds or creates the mount for a volume, and {@code SharedMount} manages it until
 * it is no longer used. {@code InheritedMounts} takes over what an earlier plugin has left. All
 * mounting goes through {@link io.larder.csi.node.Mounter}, so tests can run without a kernel.
 */
package io.larder.csi.node;

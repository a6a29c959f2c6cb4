/**
 * The CSI driver. {@link io.larder.csi.CsiDriver} starts it as either the controller or a node
 * plugin. The node plugin is Larder's only privileged part, and no file data passes through it.
 *
 * <p>Each package depends only on those that are listed after it:
 *
 * <ul>
 *   <li>{@code controller} creates, expands and deletes volumes.
 *   <li>{@code node} makes a node's mounts, and publishes them to pods.
 *   <li>{@code mountpod} creates and replaces the pods that serve those mounts.
 *   <li>{@code credentials} lets the controller give each node the credentials that it needs.
 *   <li>{@code cgroup} gives those pods and the plugin their CPU weight.
 *   <li>{@code volume} parses a volume's id and parameters, and finds the resources that they name.
 *   <li>{@code rpc} has the error handling and the locks that CSI calls share.
 * </ul>
 *
 * <p>A new StorageClass parameter goes in {@code VolumeParameters}, or in {@code MountPodOptions}
 * if it configures the mount pod. A new CSI call goes in {@code csi.proto}, from which the package
 * {@code v1} is generated, and in {@code ControllerService} or {@code NodeService}.
 */
package io.larder.csi;

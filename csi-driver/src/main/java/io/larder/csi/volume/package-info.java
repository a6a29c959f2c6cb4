/**
 * Describes a CSI volume for both the controller and the node plugin: its id, its parameters, and
 * the Kubernetes resources that they name. Start with {@link
 * io.larder.csi.volume.VolumeParameters}.
 */
package io.larder.csi.volume;

/**
 * The unprivileged pods that serve a node's mounts. Start with {@link
 * io.larder.csi.mountpod.MountPodReconciler}, which decides when a pod is created, replaced or
 * upgraded. {@code MountPodModel} builds the pod, and {@link io.larder.csi.mountpod.MountPods}
 * talks to the Kubernetes API.
 */
package io.larder.csi.mountpod;

/**
 * Gives the node plugin, mount pods and cache servers a CPU weight that they have not requested.
 * Start with {@link io.larder.csi.cgroup.CpuWeighting}, which decides when. {@code CpuWeights}
 * works out the weights, and {@link io.larder.csi.cgroup.PodCgroups} finds the cgroups that the
 * kubelet has made.
 */
package io.larder.csi.cgroup;

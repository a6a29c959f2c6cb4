/**
 * The processes of a mount.
 *
 * <p>{@link io.larder.supervisor.MountServer} is the process that replies to the kernel, both on a
 * host and in a mount pod. On a host, {@link io.larder.supervisor.Supervisor} mounts the file
 * system, runs its FD store (see {@link io.larder.handover}) and restarts the server; in Kubernetes
 * the node plugin does that. {@link io.larder.supervisor.Daemonizer} puts a supervisor in the
 * background, and {@link io.larder.supervisor.EarlyServer} lets its first server start beside it. A
 * mount with {@code fuse=jnr} has a single process, {@code LibfuseServer}, and no hand-over.
 */
package io.larder.supervisor;

/**
 * The hand-over, by which a mount outlives the process that serves it.
 *
 * <p>A FUSE mount dies when the last descriptor of its {@code /dev/fuse} connection is closed. So
 * the process that mounts it does not serve it, but acts as an <em>FD store</em>. That is systemd's
 * term for a process that holds a service's file descriptors while the service restarts. The FD
 * store holds the FUSE device and a file of shared memory, and passes both to a <em>server</em>
 * over a Unix socket, with the mount's options and credentials. On a host, the FD store is {@code
 * larder mount} and the server is its child. In Kubernetes, the FD store is the node plugin and the
 * server is a mount pod. If the FD store itself restarts, the server returns the descriptors to it.
 *
 * <p>Start with {@link io.larder.handover.FdStore}, and {@link io.larder.handover.FdStoreClient}
 * for the server's side. {@code HandoverMessage} lists the messages. Processes of different
 * releases exchange them during an upgrade, so a new message needs a capability or a version in
 * {@code HandoverProtocol}.
 */
package io.larder.handover;

/**
 * The peer protocol, which clients and members of a cache group speak over TCP. This package is
 * private to {@code io.larder.group}.
 *
 * <p>A connection begins with an optional TLS handshake ({@link PeerTls}) and the {@link
 * Handshake}. The client then sends one {@link PeerRequest} at a time, and reads its {@link
 * PeerResponse}. Start with those two classes. {@link PeerConnection} and {@link Watchdog} add
 * timeouts to blocking sockets, and {@link Network} lets tests replace the sockets.
 *
 * <p>Processes of different releases share a group, so no existing byte on the wire may change its
 * meaning. A new operation needs a new code in {@link PeerRequest.Operation}, its capability bit in
 * {@link PeerProtocol#CURRENT}, and a case in the server's {@code RequestHandler}. The format is
 * specified in docs/formats.md.
 */
package io.larder.group.protocol;

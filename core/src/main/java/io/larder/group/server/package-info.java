/**
 * The side of a cache group that serves blocks to other processes. This package is private to
 * {@code io.larder.group}.
 *
 * <p>{@link PeerServer} accepts connections, and runs a {@link PeerSession} on a thread for each.
 * Start with {@link RequestHandler}, which executes the requests against the local cache.
 */
package io.larder.group.server;

/**
 * Cache groups, in which many processes pool their disk caches. Each block has an owner, which
 * downloads it once for the whole group. A group is only an optimisation: whatever it cannot
 * deliver is read from the object store.
 *
 * <p>Start with {@link GroupClient}, through which a process's block cache uses the group, and
 * {@link GroupServer}, which makes a process a member. {@link GroupWarmupTarget} lets a warm-up
 * fill the members' caches.
 *
 * <p>Of the inner packages, outside code may use only {@code membership}:
 *
 * <ul>
 *   <li>{@code membership} has the registry's interface, the members' records and the placement of
 *       blocks.
 *   <li>{@code protocol} has the wire format, the handshake and TLS.
 *   <li>{@code client} routes and hedges reads, and ejects unhealthy members.
 *   <li>{@code server} accepts connections and serves requests.
 *   <li>{@code rebalance} moves and replicates blocks between members.
 * </ul>
 *
 * <p>A new kind of request is added in {@code protocol}, and handled in {@code server}. A new store
 * for the membership implements {@link io.larder.group.membership.Registry}, and must pass the
 * tests of {@code RegistryContract}.
 */
package io.larder.group;

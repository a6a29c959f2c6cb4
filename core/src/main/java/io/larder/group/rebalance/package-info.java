/**
 * Copies cached blocks from this member to others in the background. This package is private to
 * {@code io.larder.group}.
 *
 * <p>Start with {@link Rebalancer}, which moves blocks to their new owners after the membership has
 * changed. {@link Replicator} copies each newly downloaded block to its other owners. Both send
 * through {@link BlockSender}.
 */
package io.larder.group.rebalance;

/**
 * Attributes requests to the Kubernetes claims that share a mount, for metrics, the log and events
 * about quotas. Start at {@link io.larder.fuse.claims.ClaimAccounting}.
 */
package io.larder.fuse.claims;

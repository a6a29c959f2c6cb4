/**
 * What a server and the node plugin tell each other about a mount's Kubernetes claims. The plugin
 * is a {@link io.larder.handover.claims.ClaimProvider}, and the server reaches it through a {@link
 * io.larder.handover.claims.ClaimChannel}. The records are sent as JSON to processes of other
 * releases, so their components and constants cannot be renamed.
 */
package io.larder.handover.claims;

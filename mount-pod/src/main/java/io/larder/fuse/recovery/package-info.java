/**
 * The shared memory through which a new server continues a live mount, and the handling of the
 * requests that the last one left. Start at {@link io.larder.fuse.recovery.SharedState}.
 */
package io.larder.fuse.recovery;

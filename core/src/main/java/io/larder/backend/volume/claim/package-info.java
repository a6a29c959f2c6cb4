/**
 * Creates, clones, limits and deletes the directories of Kubernetes claims and their snapshots,
 * without a mount. Start at {@link io.larder.backend.volume.claim.ClaimDirectories} and {@link
 * io.larder.backend.volume.claim.Snapshots}.
 */
package io.larder.backend.volume.claim;

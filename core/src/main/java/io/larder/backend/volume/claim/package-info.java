/**
 * Creates, clones, limits and deletes the directories of Kubernetes claims, without a mount. Start
 * at {@link io.larder.backend.volume.claim.ClaimDirectories}.
 */
package io.larder.backend.volume.claim;

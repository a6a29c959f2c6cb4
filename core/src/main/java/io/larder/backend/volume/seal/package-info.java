/**
 * Writes sealed images into a volume, and lists, verifies and deletes them. Start at {@link
 * io.larder.backend.volume.seal.Sealer}.
 */
package io.larder.backend.volume.seal;

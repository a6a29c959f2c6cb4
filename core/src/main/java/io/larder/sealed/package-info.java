/**
 * Sealed data sets: the parts of an image that are Larder's own, its validation, and the reader
 * that shows it to the file system. Start at {@link io.larder.sealed.SealedImage}. {@code
 * backend.volume.seal} writes images, and docs/formats.md has their layout.
 */
package io.larder.sealed;

package io.larder.cli.seal;

import io.larder.backend.volume.seal.SealedImages;
import io.larder.sealed.ImageManifest;

/**
 * An image as {@code --json} prints it.
 *
 * @param bytes the sum of its files' lengths
 * @param imageBytes the length of the image itself
 */
record ImageRow(
    String path,
    String source,
    String base,
    String sealedAt,
    long files,
    long bytes,
    long imageBytes,
    String digest) {
  static ImageRow of(SealedImages.Image image) {
    ImageManifest manifest = image.manifest();
    return new ImageRow(
        image.path(),
        manifest.source(),
        manifest.base(),
        manifest.sealedAt(),
        manifest.files(),
        manifest.bytes(),
        image.lengthBytes(),
        manifest.digest());
  }
}

package io.larder.sealed;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.erofs.Erofs;
import io.larder.erofs.ErofsReader;

/**
 * Describes a sealed image. It is stored as JSON in blocks that EROFS does not use, so its
 * components keep their names.
 *
 * @param source the path or URL of the sealed directory
 * @param base the path of the image with which this one shares data, or an empty string
 * @param sealedAt a time in ISO 8601
 * @param files the number of regular files, of which hard links count once
 * @param bytes the sum of their lengths
 * @param digest covers all names, types, link targets and bytes, so equal trees have equal digests
 * @param attributesDigest covers modes, owners, times and link counts
 * @param pieceTable the address of the first {@link Piece}
 */
public record ImageManifest(
    int version,
    String source,
    String base,
    String sealedAt,
    long files,
    long bytes,
    String digest,
    String attributesDigest,
    long pieceTable) {
  public static final int VERSION = 1;

  /** The superblock's label in every image that has a manifest. */
  public static final String LABEL = "larder";

  public static final int ADDRESS = Erofs.BLOCK_BYTES;
  public static final int END = 4 * Erofs.BLOCK_BYTES;

  /** Two such texts fit in the manifest's blocks, even if JSON escapes every character. */
  private static final int MAX_TEXT_CHARS = 900;

  public ImageManifest {
    source = source.substring(0, Math.min(source.length(), MAX_TEXT_CHARS));
    base = base.substring(0, Math.min(base.length(), MAX_TEXT_CHARS));
    requireNonNull(sealedAt);
    requireNonNull(digest);
    requireNonNull(attributesDigest);
  }

  public static ImageManifest read(ErofsReader image) {
    if (!image.superblock().label().equals(LABEL)) {
      throw LarderException.unsupported("it is an EROFS image that Larder has not sealed");
    }
    byte[] text = new byte[END - ADDRESS];
    image.bytes().read(ADDRESS, text.length).get(text);
    return decode(text);
  }

  /** The text may be followed by NUL bytes. */
  public static ImageManifest decode(byte[] text) {
    ImageManifest manifest =
        Json.read(new String(text, UTF_8).trim(), ImageManifest.class, "the image's manifest");
    if (manifest.version() != VERSION) {
      throw LarderException.unsupported(
          "the image has version "
              + manifest.version()
              + ", and this Larder knows only "
              + VERSION);
    }
    return manifest;
  }

  public byte[] encode() {
    return Json.write(this).getBytes(UTF_8);
  }
}

package io.larder.vfs.spi;

/**
 * The rules that the file system must follow when it uploads to a {@link SliceWriter}.
 *
 * @param allowsEarlySealing whether a slice may be sealed while its last block is only partly
 *     filled, for example after a pause or when memory is short. If not, only the end of the file
 *     may leave a block short.
 * @param hasFinalBlockKeys whether the key that {@link SliceWriter#store} returns is the key by
 *     which the block will be read. If so, the file system offers each uploaded block to the cache.
 * @param failureIsPermanent whether a failed write spoils the file until its last handle is closed.
 *     If not, only the handles that were open at the time report the failure.
 */
public record UploadPolicy(
    boolean allowsEarlySealing, boolean hasFinalBlockKeys, boolean failureIsPermanent) {
  /** The policy for slices that can have any length and are committed independently. */
  public static final UploadPolicy SLICES =
      new UploadPolicy(
          /* allowsEarlySealing= */ true,
          /* hasFinalBlockKeys= */ true,
          /* failureIsPermanent= */ false);

  /**
   * The policy for the parts of a multipart upload. All parts but the last have the same size, and
   * their cache keys contain the object's ETag, which is unknown until the upload is complete.
   */
  public static final UploadPolicy OBJECT_PARTS =
      new UploadPolicy(
          /* allowsEarlySealing= */ false,
          /* hasFinalBlockKeys= */ false,
          /* failureIsPermanent= */ true);
}

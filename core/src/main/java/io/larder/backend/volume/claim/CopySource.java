package io.larder.backend.volume.claim;

import java.util.function.BooleanSupplier;
import java.util.function.LongConsumer;

/**
 * A directory to copy.
 *
 * @param isWhole is asked after the last entry has been copied. It is false if the directory's
 *     deletion has begun.
 * @param progress is told the number of entries that have been copied so far
 */
public record CopySource(long inode, BooleanSupplier isWhole, LongConsumer progress) {
  public static CopySource of(long inode) {
    return new CopySource(inode, () -> true, _ -> {});
  }

  public CopySource reportingTo(LongConsumer listener) {
    return new CopySource(inode, isWhole, listener);
  }
}

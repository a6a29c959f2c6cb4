package io.larder.vfs.model;

import io.larder.base.LarderException;
import io.larder.base.Reason;

/**
 * A request of {@code fallocate}. No space is ever reserved, because an object store has no fixed
 * capacity.
 *
 * @param keepsSize whether the file's length stays the same, even if the range ends beyond it
 * @param erases whether the range reads as zeros afterwards
 */
public record Allocation(long offset, long lengthBytes, boolean keepsSize, boolean erases) {
  private static final int KEEP_SIZE = 0x01;
  private static final int PUNCH_HOLE = 0x02;
  private static final int ZERO_RANGE = 0x10;

  public static Allocation of(int mode, long offset, long lengthBytes) {
    if ((mode & ~(KEEP_SIZE | PUNCH_HOLE | ZERO_RANGE)) != 0) {
      throw new LarderException(Reason.NO_SUCH_OPERATION, "fallocate has no mode " + mode);
    }
    return new Allocation(offset, lengthBytes, (mode & KEEP_SIZE) != 0, (mode & ~KEEP_SIZE) != 0);
  }
}

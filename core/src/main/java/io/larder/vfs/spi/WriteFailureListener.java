package io.larder.vfs.spi;

import io.larder.base.LarderException;

/** Hears of writes that were accepted and then could not be stored. */
public interface WriteFailureListener {
  /**
   * Runs under the file's lock, and must not block.
   *
   * @return what the log should add after the inode, such as who wrote; it may be empty
   */
  String onFailure(long inode, LarderException cause);
}

package io.larder.vfs;

import io.larder.base.Reason;

/** Where a read may get its bytes. */
public enum ReadMode {
  ANYWHERE,
  /** It waits for no download, and fails with {@link Reason#NOT_CACHED} instead. */
  CACHES
}

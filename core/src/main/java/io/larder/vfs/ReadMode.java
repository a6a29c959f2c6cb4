package io.larder.vfs;

import io.larder.base.Reason;

/** Where a read may get its bytes from. */
public enum ReadMode {
  /** From the caches, or else from the object store. */
  ANYWHERE,
  /** Only from the caches. A read that needs a download fails with {@link Reason#NOT_CACHED}. */
  CACHES
}

package io.larder.fs;

import io.larder.base.Reason;

/** Where a read may get its bytes. */
public enum ReadFrom {
  ANYWHERE,
  /** It waits for no download, and fails with {@link Reason#NOT_CACHED} instead. */
  CACHES
}

package io.larder.cache;

import java.util.Locale;

/**
 * The class of a cached block, which sets its share of the cache and how long it may stay idle. A
 * read finds a block whatever its class.
 */
public enum BlockClass {
  PINNED,
  /** Small parts that are read often, such as Parquet footers. */
  INDEX,
  NORMAL,
  /** Blocks that compaction and other one-off scans have read. They are evicted first. */
  DISPOSABLE;

  public String label() {
    return name().toLowerCase(Locale.ROOT);
  }
}

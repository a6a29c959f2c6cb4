package io.larder.cache;

import java.util.Locale;

/** What a cached block is kept for. A read looks in all classes. */
public enum BlockClass {
  PINNED,
  /** Small parts that are read often, such as Parquet footers. */
  INDEX,
  NORMAL,
  /** What compaction and other one-off scans read. */
  DISPOSABLE;

  public String label() {
    return name().toLowerCase(Locale.ROOT);
  }
}

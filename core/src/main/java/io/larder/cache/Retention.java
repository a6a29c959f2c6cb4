package io.larder.cache;

/**
 * The reason for which a block is read or written. It decides whether the block is cached, and for
 * how long.
 */
public sealed interface Retention {

  /** The retentions that need no pin. */
  enum Plain implements Retention {
    /** The block is kept out of every cache. */
    EXCLUDED,

    /**
     * The block is needed only once. Reading a cached block this way does not update its recency.
     */
    DISPOSABLE,
    /** A reader needs the block, and the eviction policy decides whether it is cached. */
    READ,
    /**
     * The block was written. It is admitted like a read, but is no evidence of what readers need.
     */
    WRITTEN,

    /** The block is cached in the class {@link BlockClass#INDEX}. */
    INDEX,
    /** A warm-up fetched the block. It is admitted even if other blocks must be evicted for it. */
    WARMED
  }

  /**
   * The block is pinned. If pinned blocks already fill their share of the cache, it is treated as
   * {@link Plain#WARMED}.
   */
  record Pinned(Pin pin) implements Retention {}
}

package io.larder.cache.eviction;

/** The result of offering a block to the cache. */
public enum AdmissionResult {

  /** The block is stored. */
  KEPT,
  /**
   * The block is stored, but only in the {@link EvictionQueue#WINDOW}, so it will be evicted soon.
   */
  IN_WINDOW,
  /** The eviction policy prefers the blocks that are already cached. */
  DECLINED,
  /** The cache is smaller than the block, or its disk is full. */
  NO_SPACE,
  /** The disk is failing or slow. */
  FAILED;

  public static AdmissionResult of(BlockIndex.Reservation reservation) {
    if (reservation.refusal() == null) {
      return reservation.queue() == EvictionQueue.WINDOW ? IN_WINDOW : KEPT;
    }
    return reservation.refusal() == BlockIndex.Refusal.DECLINED ? DECLINED : NO_SPACE;
  }

  public boolean isStored() {
    return this == KEPT || this == IN_WINDOW;
  }
}

package io.larder.cache.eviction;

/** What came of offering a block to the cache. */
public enum AdmissionResult {
  KEPT,
  /** It is there, but only in the window, so not for long. */
  PASSING,
  /** The policy would rather keep what it has. */
  DECLINED,
  /** The cache is smaller than the block, or its disk is full. */
  NO_ROOM,
  /** The disk is failing or slow. */
  FAILED;

  public static AdmissionResult of(BlockIndex.Ticket ticket) {
    if (ticket.refusal() == null) {
      return ticket.place() == EvictionQueue.WINDOW ? PASSING : KEPT;
    }
    return ticket.refusal() == BlockIndex.Refusal.DECLINED ? DECLINED : NO_ROOM;
  }

  public boolean isStored() {
    return this == KEPT || this == PASSING;
  }
}

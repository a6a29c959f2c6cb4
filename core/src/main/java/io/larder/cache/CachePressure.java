package io.larder.cache;

/**
 * How much a lack of space or a slow object store has slowed a cache in the last few minutes.
 * Members publish this as JSON, so the components must keep their names.
 *
 * @param refetchRatio the fraction of the bytes read that had to be downloaded again because the
 *     cache had no space to keep them
 * @param storeSlowness the time that downloads took, divided by the longest that they should take
 */
public record CachePressure(double refetchRatio, double storeSlowness) {
  public static final CachePressure NONE = new CachePressure(0, 0);

  private static final double FIRST_BYTE_SECONDS = 0.2;
  private static final double BYTES_PER_SECOND = 10e6;

  /** Returns the longest that these transfers may take in all, before they count as slow. */
  public static double allowedSeconds(double requests, double bytes) {
    return requests * FIRST_BYTE_SECONDS + bytes / BYTES_PER_SECOND;
  }
}

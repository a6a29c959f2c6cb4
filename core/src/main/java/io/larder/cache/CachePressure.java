package io.larder.cache;

/**
 * What has held a cache back in the last few minutes.
 *
 * @param refetchRatio the part of its reads that it had to download again, for lack of room
 * @param storeSlowness the time of its downloads, over what they should take at most
 */
public record CachePressure(double refetchRatio, double storeSlowness) {
  public static final CachePressure NONE = new CachePressure(0, 0);
}

package io.larder.vfs.model;

/** The space and inodes that are used and available, as {@code df} shows them. */
public record Usage(long usedBytes, long totalBytes, long usedInodes, long totalInodes) {
  /**
   * The usage of a bucket, which has no capacity, and whose usage could only be found by listing
   * every object.
   */
  public static final Usage UNKNOWN = new Usage(0, 1L << 50, 0, 1L << 50);
}

package io.larder.vfs.model;

/** What {@code df} shows. */
public record Usage(long usedBytes, long totalBytes, long usedInodes, long totalInodes) {
  /** For a bucket, which has no size, and where counting would list every object. */
  public static final Usage UNKNOWN = new Usage(0, 1L << 50, 0, 1L << 50);
}

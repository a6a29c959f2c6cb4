package io.larder.inode;

/** What {@code df} shows. */
public record Usage(long usedBytes, long totalBytes, long usedInodes, long totalInodes) {}

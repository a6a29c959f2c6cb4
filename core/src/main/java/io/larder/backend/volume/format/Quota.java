package io.larder.backend.volume.format;

/** The limits on everything beneath a directory, and the current usage. A limit of 0 means none. */
public record Quota(long maxBytes, long maxInodes, long usedBytes, long usedInodes) {}

package io.larder.backend.volume.format;

/** A limit on everything beneath a directory, and what is in use. A limit of 0 is none. */
public record Quota(long maxBytes, long maxInodes, long usedBytes, long usedInodes) {}

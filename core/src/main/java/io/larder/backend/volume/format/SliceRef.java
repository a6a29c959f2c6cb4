package io.larder.backend.volume.format;

/** Identifies a whole slice, which is the unit that references are counted for. */
public record SliceRef(long id, int sizeBytes) {}

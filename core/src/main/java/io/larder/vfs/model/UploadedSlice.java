package io.larder.vfs.model;

/**
 * A slice whose blocks are all stored, and its position in a file. A slice lies within one chunk.
 */
public record UploadedSlice(long fileOffset, long sliceId, int lengthBytes) {}

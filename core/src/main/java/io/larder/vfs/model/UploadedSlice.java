package io.larder.vfs.model;

/** A slice whose blocks are all stored, and its place in a file. It lies within one window. */
public record UploadedSlice(long fileOffset, long sliceId, int lengthBytes) {}

package io.larder.vfs.spi;

/**
 * The interfaces that a back end provides, besides its {@link MetadataReader}, to make a file
 * system writable.
 */
public record WritableBackend(MetadataWriter tree, SliceWriter slices, LockTable locks) {}

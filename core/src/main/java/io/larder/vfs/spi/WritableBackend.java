package io.larder.vfs.spi;

/** All that a file system needs to be writable. */
public record WritableBackend(MetadataWriter tree, SliceWriter slices, LockTable locks) {}

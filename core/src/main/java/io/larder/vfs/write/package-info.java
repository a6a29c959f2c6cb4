/**
 * The write path. Start at {@link io.larder.vfs.write.WriteHandle}, whose two implementations
 * decide which writes a file accepts and when they become durable. {@link
 * io.larder.vfs.write.WriteStrategy} chooses between them, and {@link
 * io.larder.vfs.write.FileWriter} buffers, uploads and commits the bytes for both. This package is
 * private to the file system.
 */
package io.larder.vfs.write;

/**
 * Stores cached blocks on disks. This package is private to the cache.
 *
 * <p>Start with {@link CacheDisk}, the interface of one disk. {@link DirectoryDisk} implements it
 * with a directory: {@link BlockFiles} does the file I/O, {@link DiskExecutor} keeps that I/O off
 * the caller's thread, and {@link DiskMaintenance} scans and trims the directory in the background.
 * {@link MemoryDisk} implements it for {@code cache-dir=memory}. {@link DiskSet} spreads the blocks
 * over several directories.
 */
package io.larder.cache.disk;

/**
 * What a mount knows about inodes. Start at {@link io.larder.vfs.inode.OpenFiles}, the table of
 * open files. {@link io.larder.vfs.inode.MonotonicReads} keeps stale metadata from being shown.
 * This package is private to the file system.
 */
package io.larder.vfs.inode;

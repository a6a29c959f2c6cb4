/**
 * The file system, independent of the kernel and of any back end. It gets names and attributes from
 * a back end, and bytes through the cache. Start at {@link io.larder.vfs.FileSystem}, which front
 * ends call, and at {@link io.larder.vfs.OpenFile}.
 *
 * <p>A file is divided into <em>chunks</em> of 64 MiB. Adjacent writes within a chunk form a
 * <em>slice</em>, which is stored as immutable <em>blocks</em>.
 *
 * <p>Other components may use this package and these:
 *
 * <ul>
 *   <li>{@code model}: values such as attributes, names and locks.
 *   <li>{@code spi}: the interfaces that a back end implements.
 *   <li>{@code lock}: file locks.
 *   <li>{@code watch}: the metadata cache of a watched mount.
 *   <li>{@code recovery}: the state in shared memory from which a successor takes over.
 * </ul>
 *
 * <p>These packages are private to the file system:
 *
 * <ul>
 *   <li>{@code inode}: the state of open files, and the ordering of metadata reads.
 *   <li>{@code read}: the read path and read-ahead.
 *   <li>{@code write}: write handles, buffers, uploads and commits.
 * </ul>
 *
 * <p>A new back end goes under {@code io.larder.backend} and implements {@code spi}. The file
 * system never asks which back end it has, so state any difference as a method of {@code spi}. A
 * new operation goes in {@link io.larder.vfs.NamespaceOps} if it changes the tree, and in {@link
 * io.larder.vfs.OpenFile} if it acts on a handle.
 */
package io.larder.vfs;

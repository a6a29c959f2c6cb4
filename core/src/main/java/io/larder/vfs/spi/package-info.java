/**
 * The interfaces that a back end implements for the file system. Start at {@link
 * io.larder.vfs.spi.MetadataReader}, which is enough for a read-only mount, together with an {@link
 * io.larder.cache.Origin} for the blocks.
 *
 * <p>A writable back end also provides a {@link io.larder.vfs.spi.WritableBackend}. If it can store
 * only whole files, its {@link io.larder.vfs.spi.SliceWriter} is an {@link
 * io.larder.vfs.spi.ObjectWriter}.
 */
package io.larder.vfs.spi;

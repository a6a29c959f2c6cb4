/**
 * Holds blocks in off-heap buffers while they are downloaded, read and written to a disk. This
 * package is private to the cache.
 *
 * <p>Start with {@link BlockLoader}, which fetches a block. {@link MemoryBlocks} makes concurrent
 * readers of a block share one download, and decides when its buffer is freed.
 */
package io.larder.cache.memory;

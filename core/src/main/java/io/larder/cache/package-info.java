/**
 * The block cache of a mount or a cache server. It knows blocks only by an opaque, versioned {@link
 * BlockKey}, and knows nothing about files.
 *
 * <p>Start with {@link BlockCache}. It serves a read from memory, then from the {@link DiskCache},
 * then from the {@link Peers} in the cache group, and finally from the {@link Origin}, which is the
 * object store. The group and the back ends implement those two interfaces. The group's server uses
 * the cache through {@link BlockExchange}, and a warm-up through {@link WarmupTarget}.
 *
 * <p>The inner packages are private to the cache. {@code memory} holds blocks while they are
 * downloaded and read. {@code disk} stores them in files, and isolates readers from disks that
 * hang. {@code eviction} indexes the blocks and chooses which to evict. {@code pin} keeps track of
 * pinned blocks.
 *
 * <p>A new eviction policy goes into {@link io.larder.cache.eviction}.
 */
package io.larder.cache;

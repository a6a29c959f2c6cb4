/**
 * Stores a volume's blocks as objects. Start at {@link io.larder.backend.volume.block.BlockStore}.
 * {@code SliceBlock} names a block in the bucket and in the caches, and a new codec goes in {@code
 * Compression}.
 */
package io.larder.backend.volume.block;

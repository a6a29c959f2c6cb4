/**
 * Keeps track of which blocks are pinned, and until when. This package is private to the cache.
 *
 * <p>{@link PinSets} holds a disk's pins in memory for its index. {@link PinLog} stores them on the
 * disk, so that they survive a restart.
 */
package io.larder.cache.pin;

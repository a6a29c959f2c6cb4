/**
 * The parts of a watched mount, which caches metadata until the back end reports a change. Start at
 * {@link io.larder.vfs.watch.WatchedMetadata}.
 */
package io.larder.vfs.watch;

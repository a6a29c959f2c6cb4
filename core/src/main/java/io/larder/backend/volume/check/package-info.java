/**
 * Checks a volume's metadata against itself and against its objects. Start at {@link
 * io.larder.backend.volume.check.Fsck} or {@link io.larder.backend.volume.check.GarbageCollector}.
 * {@code InodeInfo} describes a single file.
 */
package io.larder.backend.volume.check;

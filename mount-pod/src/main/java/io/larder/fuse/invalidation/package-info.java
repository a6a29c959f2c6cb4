/**
 * Tracks what the kernel has cached of each file, and invalidates what is out of date. Start at
 * {@link io.larder.fuse.invalidation.Revalidator}, or for watched mounts at {@link
 * io.larder.fuse.invalidation.EntryTimeouts}.
 */
package io.larder.fuse.invalidation;

package io.larder.vfs.model;

/**
 * What came of asking for a lock, or of giving one up.
 *
 * @param stillHolds whether any owner on this mount now has a lock of that kind on the file
 */
public record LockOutcome(boolean granted, boolean stillHolds) {}

package io.larder.vfs.model;

/**
 * The result of taking or releasing a lock.
 *
 * @param stillHolds whether any owner on this mount now has a lock of that kind on the file
 */
public record LockOutcome(boolean granted, boolean stillHolds) {}

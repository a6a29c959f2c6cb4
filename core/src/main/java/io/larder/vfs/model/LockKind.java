package io.larder.vfs.model;

/** The two kinds of lock. Locks of different kinds never conflict. */
public enum LockKind {
  /** A lock on a whole file, taken with {@code flock}. */
  FLOCK,

  /** A POSIX lock on a range of bytes, taken with {@code fcntl}. */
  RANGES
}

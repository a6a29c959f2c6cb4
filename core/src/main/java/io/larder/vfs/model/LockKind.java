package io.larder.vfs.model;

/** The two kinds of lock, which know nothing of each other. */
public enum LockKind {
  FLOCK,
  RANGES
}

package io.larder.backend.volume.meta;

/** The counters that a volume stores. A counter of ids holds the last id that was handed out. */
public enum VolumeCounter {
  INODE,
  SLICE,
  SESSION,
  /** Numbers the hourly directories of the trash. */
  TRASH_DIRECTORY,
  ACL,
  /** The bytes in use, with each inode rounded up to 4 KiB. */
  USED_SPACE,
  USED_INODES
}
